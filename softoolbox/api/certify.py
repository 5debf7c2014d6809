"""Prove what a controller from anywhere achieves."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.optimize

from softoolbox.api.arguments import gain_of
from softoolbox.api.design import Attempt, Design
from softoolbox.api.failures import why_unproved
from softoolbox.api.looseness import warn_if_loose
from softoolbox.api.pipeline import assemble
from softoolbox.errors import NotProved
from softoolbox.evaluate.value import value
from softoolbox.evaluate.worst_case import worst_case
from softoolbox.modeling import requirements, tasks
from softoolbox.modeling.diagram.model import Model
from softoolbox.modeling.goals import Hinf, Stability
from softoolbox.modeling.signals import NamedPlants
from softoolbox.modeling.structures import affine_gain
from softoolbox.modeling.systems import as_system
from softoolbox.modeling.tuning.loops import requirements_of
from softoolbox.modeling.tuning.posing import needs_diagram
from softoolbox.modeling.tuning.tasks import around_plants, with_values
from softoolbox.numerics.checks import Array, real_array
from softoolbox.numerics.workers import quiet_numerics
from softoolbox.problem.gain import AffineGain
from softoolbox.problem.method import Outcome
from softoolbox.problem.plant import Plant
from softoolbox.problem.problem import Requirement
from softoolbox.prove.build import Unproved, prove

# How many worst plants the scalings of a goal on margins are fitted to.
ROUNDS = 4


class _Posed(NamedTuple):
    named: NamedPlants
    wanted: tuple[Requirement, ...]
    gain: Array
    parameters: dict[str, float]


def certify(
    P: ct.LTI | Model | Sequence[ct.LTI | Model],
    K: Any,
    goal: Any = Hinf(),
    *,
    subject_to: Any = (),
) -> Design:
    """Prove what a controller from anywhere achieves, such as a design with rounded gains.

    Parameters
    ----------
    P : StateSpace, TransferFunction, UncertainStateSpace, Model or list of them
        The generalised plant. The size of `K` tells how many of its signals are y and u. Or a
        diagram with tunable blocks, as for `systune`.
    K : array_like, system, Design or dict
        The controller, for the law ``u = +K y``. An array is a static gain. Of a design, only the
        controller is taken: give its goal and constraints again. For a diagram, values by block:
        systems, numbers, or dicts of parameters.
    goal : goal, list of goals or None, optional
        What `gamma` bounds. With None it bounds the poles, as after `sofstab`.
    subject_to : constraint or list of them, optional
        Constraints to prove as well.

    Returns
    -------
    Design

    Raises
    ------
    NotProved
        If the loop is unstable, a constraint is missed, or no proof is found.

    Examples
    --------
    >>> P = sof.plant(A=-1, B1=1, B2=1, C1=[[1], [0]], C2=1, D12=[[0], [1]])
    >>> print(f"{sof.certify(P, -1).gamma:.4f}")
    0.7071
    """
    began = time.time()
    with quiet_numerics():
        pose = _of_blocks if _has_blocks(P, K) else _of_controller
        named, wanted, gain, parameters = pose(P, K, goal or Stability(), subject_to)
        try:
            proof = prove(wanted, gain)
        except Unproved as failure:
            families = failure.requirement.families if named.diagram else named.families
            raise NotProved(why_unproved(failure, families, gain, named.diagram is None)) from None
        warn_if_loose(proof)
        outcome = Outcome((gain,), "the controller was given", 0)
        return assemble(named, "certify", outcome, proof, parameters, began)


def _has_blocks(P: Any, K: Any) -> bool:
    """Say whether K gives the values of a diagram's blocks, and not a controller."""
    if isinstance(K, Design | Attempt):
        return K._named.diagram is not None and all(block.name for block in K._named.diagram.blocks)
    return isinstance(K, Mapping)


def _of_blocks(P: Any, K: Any, goal: Any, subject_to: Any) -> _Posed:
    values = K if isinstance(K, Mapping) else K.blocks
    return _with_scalings(*with_values(P, values, goal, subject_to))


def _of_controller(P: Any, given: Any, goal: Any, subject_to: Any) -> _Posed:
    K = given.K if isinstance(given, Design | Attempt) else given
    named = tasks.generalised("certify", P, *_loop_sizes(P, K))
    named = tasks.with_channels(named) if isinstance(goal, Stability) else named
    families, signals, gain = named.families, named.signals[0], gain_of(K, "K", named)
    shape = len(signals.u), len(signals.y)
    structure = affine_gain(None, shape, len(gain) - shape[0], float(signals.dt))
    if needs_diagram(goal, subject_to):
        return _with_scalings(
            around_plants(named, structure, goal, subject_to), structure.nearest(gain)
        )
    wanted = requirements.objectives(goal, "goal", families, named.signals)
    wanted += requirements.constraints(subject_to, families, named.signals)
    is_same = isinstance(given, Design) and np.array_equal(given.gain, gain)
    return _Posed(named, wanted, gain, given.parameters if is_same else structure.parameters(gain))


def _with_scalings(named: NamedPlants, x: Array) -> _Posed:
    """Complete a diagram's parameters with the best scalings for each goal on margins."""
    assert named.diagram is not None
    structure, wanted = named.diagram.structure, requirements_of(named.diagram)
    x = np.r_[x, np.ones(named.diagram.nscalings)]
    for channel, requirement in zip(named.diagram.channels, wanted, strict=True):
        if channel.scalings:
            own = len(x) - named.diagram.nscalings + np.array(channel.scalings)
            x[own] = _best_scalings(requirement, structure, x, own)
    gain = structure(x)
    return _Posed(named, wanted, gain, structure.parameters(gain))


def _best_scalings(requirement: Requirement, structure: AffineGain, x: Array, own: Array) -> Array:
    """Minimise the norm, which is convex in the logarithms, on the worst plants found in turn."""
    x = x.copy()
    plants: list[Plant] = []

    def norm(logs: Array) -> float:
        x[own] = np.exp(logs)
        return max(value(requirement, plant, structure(x), density=1) for plant in plants)

    bounds = np.log([structure.lower[own], structure.upper[own]]).T
    for _ in range(1 if requirement.is_certain and len(requirement.families) == 1 else ROUNDS):
        if (case := worst_case(requirement, structure(x))).value < np.inf:
            plants.append(requirement.families[case.family].at(case.point))
            x[own] = np.exp(
                scipy.optimize.minimize(norm, np.log(x[own]), method="Powell", bounds=bounds).x
            )
    return x[own]


def _loop_sizes(P: Any, K: Any) -> tuple[int | None, int | None]:
    """Return (nmeas, ncon) from the size of K; a flat list leaves that to the plant's labels."""
    if not isinstance(K, ct.InputOutputSystem) and real_array(K, "K").ndim == 1 and np.size(K) > 1:
        return None, None
    controller = as_system(K, "K", 1)
    sizes = controller.ninputs, controller.noutputs
    tasks.require_labelled_sizes(P, *sizes)
    return sizes
