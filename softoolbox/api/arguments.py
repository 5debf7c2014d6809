"""Check the keywords that all design functions share, and turn a call into a problem."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np

from softoolbox.api.design import Attempt, Design
from softoolbox.modeling import requirements
from softoolbox.modeling.goals import Constraint, StableController
from softoolbox.modeling.initial import in_structure, with_values
from softoolbox.modeling.signals import NamedPlants
from softoolbox.modeling.structures import Sized, affine_gain, capped
from softoolbox.modeling.systems import as_system, matrices, require_time
from softoolbox.modeling.tuning.diagram import Diagram
from softoolbox.modeling.tuning.loops import requirements_of
from softoolbox.modeling.tuning.tasks import around_plants
from softoolbox.numerics.checks import Array, real_array, real_matrix, real_number, whole_number
from softoolbox.problem.controller import controller_gain
from softoolbox.problem.gain import AffineGain
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Deadline, Method, Settings
from softoolbox.problem.problem import LQWeights, Problem


class Keywords(NamedTuple):
    """The shared keywords, as the user gave them."""

    structure: Any
    order: int
    subject_to: Constraint | Sequence[Constraint]
    max_gain: float | None
    method: str | Method
    initial: Any
    target: float | None
    starts: int | None
    seed: int
    time_limit: float | None
    n_jobs: int
    progress: bool | None

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> Keywords:
        """Pick them out of a design function's ``locals()``. A diagram has its own structure."""
        known: dict[str, Any] = {"structure": None, "order": 0, "subject_to": ()} | arguments
        return cls(*(known[name] for name in cls._fields))


def as_diagram(named: NamedPlants, minimize: Any, given: Keywords) -> tuple[NamedPlants, Keywords]:
    """Pose a design function's call as the tuning of a diagram, for goals that look at points."""
    signals, order = named.signals[0], whole_number(given.order, "order", 0)
    shape = len(signals.u), len(signals.y)
    structure = affine_gain(given.structure, shape, order, float(signals.dt))
    posed = around_plants(named, structure, minimize, given.subject_to)
    assert posed.diagram is not None
    if given.initial is None:
        return posed, given
    x = _initial(given.initial, structure, named)
    return posed, given._replace(
        initial=posed.diagram.structure(np.r_[x, np.ones(posed.diagram.nscalings)])
    )


def diagram_problem(named: NamedPlants, diagram: Diagram, max_gain: float | None) -> Problem:
    """Return the problem that a diagram's goals pose."""
    wanted, structure = requirements_of(diagram), diagram.structure
    if max_gain is not None:
        most = real_number(max_gain, "max_gain", positive=True)
        structure = capped(
            structure, np.where(np.arange(structure.size)[::-1] < diagram.nscalings, np.inf, most)
        )
    pairs = [(c, r) for c, r in zip(diagram.channels, wanted, strict=True) if not c.blocks]
    probes = [probe for channel, _ in pairs for probe in channel.probes]
    is_whole = (
        not any(probe.opened for probe in probes)
        and len({probe.model for probe in probes}) == len(diagram.models)
        and wanted[0].families[0].nominal.gain_shape == (structure.ncon, structure.nmeas)
    )
    return Problem(
        named.task,
        named.families,
        structure,
        tuple(r for r in wanted if r.cap is None),
        tuple(r for r in wanted if r.cap is not None),
        has_own_order=True,
        scalings=diagram.nscalings,
        loops=() if is_whole else tuple(family for _, r in pairs for family in r.families),
    )


def problem_of(named: NamedPlants, minimize: Any, given: Keywords, lq: LQWeights | None) -> Problem:
    """Return the problem that a call poses."""
    if named.diagram is not None:
        return diagram_problem(named, named.diagram, given.max_gain)
    families, signals = named.families, named.signals[0]
    order = whole_number(given.order, "order", 0)
    shape = len(signals.u), len(signals.y)

    def structure_at(order: int) -> AffineGain:
        gain = affine_gain(given.structure, shape, order, float(signals.dt))
        if given.max_gain is None:
            return gain
        return capped(gain, real_number(given.max_gain, "max_gain", positive=True))

    objectives = requirements.objectives(minimize, "minimize", families, named.signals)
    structure = structure_at(order)
    pattern = getattr(given.structure, "pattern", given.structure)
    has_own_order = isinstance(pattern, Sized) or (
        order > 0 and np.shape(pattern) == structure.offset.shape
    )
    problem = Problem(
        named.task,
        families,
        structure,
        objectives,
        requirements.constraints(given.subject_to, families, named.signals),
        () if has_own_order else tuple(map(structure_at, range(order))),
        lq,
        has_own_order,
    )
    wants_stable = StableController() in requirements.listed(given.subject_to)
    integrates = any(r.name.startswith("Ki") and r.scale for r in structure.readings)
    if wants_stable and integrates:
        raise ValueError(
            "StableController() cannot hold for a PI or PID, whose integrator is not stable. "
            "Drop the constraint: the derivative's filter is stable anyway."
        )
    if wants_stable and named.shaping:
        for name, weight in (("W1", named.shaping.W1), ("W2", named.shaping.W2)):
            if len(requirements.unstable_poles(weight, bool(signals.dt))):
                raise ValueError(
                    f"StableController() cannot hold for K = W1 Ks W2, because {name} is not "
                    "stable. Drop the constraint, or make the weight slightly stable."
                )
    return problem


def settings_of(problem: Problem, named: NamedPlants, given: Keywords) -> Settings:
    """Return the settings of the search."""
    if given.progress is not None and not isinstance(given.progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None, not {given.progress!r}.")
    if whole_number(given.n_jobs, "n_jobs", -(2**16)) == 0:
        raise ValueError("n_jobs must not be 0. Give a number of workers, or -1 for one a core.")
    target = given.target
    if target is not None:
        target = real_number(target, "target")
        if problem.objectives[0].kind is not Kind.STABILITY and target < 0:
            raise ValueError(f"target={target:g} is negative, but it is a value of a norm.")
    return Settings(
        None if given.initial is None else _start(given.initial, problem.structure, named),
        target,
        None if given.starts is None else whole_number(given.starts, "starts", 1),
        whole_number(given.seed, "seed", 0),
        int(given.n_jobs),
    )


def deadline_of(given: Keywords) -> Deadline:
    """Return the moment at which the time limit ends."""
    if given.time_limit is None or given.time_limit == math.inf:
        return Deadline()
    return Deadline(time.time() + real_number(given.time_limit, "time_limit", positive=True))


def gain_of(K: Any, name: str, named: NamedPlants) -> Array:
    """Return a controller, given in any form, as [[Dc, Cc], [Bc, Ac]]."""
    signals = named.signals[0]
    ncon, nmeas = len(signals.u), len(signals.y)
    why = f"the controller maps nmeas={nmeas} measurements to ncon={ncon} controls"
    if isinstance(K, Design | Attempt):
        if named.shaping is None or K._named.shaping is None:
            return gain_of(K.K, name, named)
        K = K.gain
    if isinstance(K, ct.InputOutputSystem):
        system = as_system(K, name, 1)
        require_time(system, name, signals.dt)
        controller = matrices(system, name)
        real_matrix(controller.D, name, (ncon, nmeas), why)
        return controller_gain(controller)
    gain = real_array(K, name)
    order = max(0, min(gain.shape[0] - ncon, gain.shape[1] - nmeas)) if gain.ndim == 2 else 0
    if gain.shape != (ncon + order, nmeas + order):
        order = 0
    return real_matrix(gain, name, (ncon + order, nmeas + order), why)


def _start(initial: Any, structure: AffineGain, named: NamedPlants) -> Array:
    if named.diagram is not None:  # the blocks' current values need not heed max_gain
        return structure(structure.clip(structure.nearest(initial)))
    return structure(_initial(initial, structure, named))


def _initial(initial: Any, structure: AffineGain, named: NamedPlants) -> Array:
    """Return the parameters of a start."""
    dt, rate = named.families[0].dt, named.families[0].nominal.rate
    if isinstance(initial, Mapping):
        return with_values(structure, initial, dt, rate)
    gain = gain_of(initial, "initial", named)
    order = len(gain) - structure.ncon
    if order > structure.order:
        raise ValueError(
            f"initial has {order} states, but the controller to design has {structure.order}. "
            + (
                f"Pass order={order}, or a start with fewer states."
                if named.shaping is None
                else "It stands for Ks, without W1 and W2: pass the design itself, or its .gain."
            )
        )
    return in_structure(structure, gain, dt, rate)
