"""Analyse what exists already: an uncertain system, or a controller from anywhere."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from softoolbox.api.arguments import gain_of
from softoolbox.api.design import Attempt, Design
from softoolbox.api.failures import undecided, why_unproved
from softoolbox.api.looseness import warn_if_loose
from softoolbox.api.pipeline import assemble
from softoolbox.certificate.checker import Certificate
from softoolbox.errors import NotProved
from softoolbox.modeling import requirements, tasks
from softoolbox.modeling.goals import Constraint, Hinf, Norm, Stability
from softoolbox.modeling.structures import affine_gain
from softoolbox.modeling.systems import as_statespace, as_system
from softoolbox.numerics.checks import Array, real_array
from softoolbox.numerics.workers import quiet_numerics
from softoolbox.problem.method import Outcome
from softoolbox.prove.build import Unproved, prove


@dataclass(frozen=True, eq=False)
class WorstCaseGain:
    """The result of `wcgain`: the worst norm lies between `lower` and `upper`.

    Attributes
    ----------
    lower : float
        The norm that is reached at `weights`; infinite if the system is unstable there.
    upper : float
        The proved bound; infinite if there is none.
    weights : numpy.ndarray
        The worst system found is ``usys.at(weights)``.
    parameters : dict
        The same system by its parameters, if they have names.
    certificate : Certificate or None
        The proof of `upper`, if that is finite.
    """

    lower: float
    upper: float
    weights: Array
    parameters: dict[str, float]
    certificate: Certificate | None = field(repr=False)

    def __str__(self) -> str:
        return _with_assumptions(repr(self), self.certificate)


@dataclass(frozen=True, eq=False)
class RobustStability:
    """The result of `robstab`. It is true in an ``if`` when the set is proved stable.

    Attributes
    ----------
    stable : bool
        True if every system of the set is proved stable; False if an unstable one was found.
    worst_pole : float
        The largest real part of a pole (discrete time: modulus) at `weights`.
    weights : numpy.ndarray
        The least stable system found is ``usys.at(weights)``.
    parameters : dict
        The same system by its parameters, if they have names.
    certificate : Certificate or None
        The proof, if `stable`. Its `bound` holds for every pole of every system.
    """

    stable: bool
    worst_pole: float
    weights: Array
    parameters: dict[str, float]
    certificate: Certificate | None = field(repr=False)

    def __bool__(self) -> bool:
        return self.stable

    def __str__(self) -> str:
        return _with_assumptions(repr(self), self.certificate)


def _with_assumptions(text: str, certificate: Certificate | None) -> str:
    assumptions = certificate.assumptions if certificate else ()
    return "\n".join([text, *(f"  assumes: {assumption}" for assumption in assumptions)])


def wcgain(usys: ct.LTI, goal: Norm = Hinf()) -> WorstCaseGain:
    """Bracket the worst norm of an uncertain system, between the vertices too.

    Parameters
    ----------
    usys : UncertainStateSpace
        Or a plain system, for a proved bound on its norm.
    goal : Hinf, H2, EnergyToPeak or PulseToEnergy, optional
        The norm, with any choice of channel and weight.

    Returns
    -------
    WorstCaseGain

    Raises
    ------
    NotProved
        If a system seems unstable in floating point, but that cannot be confirmed.

    Examples
    --------
    >>> G = sof.UncertainStateSpace.from_parameters(lambda a: ct.ss(-a, 1, 1, 0), a=(0.5, 2))
    >>> worst = sof.wcgain(G)
    >>> worst.parameters, round(worst.lower, 6), worst.upper < 2.01
    ({'a': 0.5}, 2.0, True)
    """
    if isinstance(goal, list | tuple):
        raise TypeError("wcgain takes one goal, such as Hinf(). Call it once for each.")
    return WorstCaseGain(*_bracket(usys, goal))


def robstab(usys: ct.LTI) -> RobustStability:
    """Prove that every system of an uncertain set is stable, or find one that is not.

    Parameters
    ----------
    usys : UncertainStateSpace
        Or a plain system.

    Returns
    -------
    RobustStability

    Raises
    ------
    NotProved
        If no unstable system is found, but stability cannot be proved either.

    Examples
    --------
    Both vertices are stable here, and the middle is not:

    >>> ends = [[[-1, 3], [0, -1]], [[-1, 0], [3, -1]]]
    >>> verdict = sof.robstab(sof.UncertainStateSpace([ct.ss(A, [1, 0], [1, 0], 0) for A in ends]))
    >>> verdict.stable, verdict.weights.round(2)
    (False, array([0.5, 0.5]))
    """
    worst, _, weights, parameters, certificate = _bracket(usys, Stability())
    if certificate is None and worst < bool(usys.dt):
        raise NotProved(
            f"no unstable system was found (the worst pole reaches {worst:.6g}), but stability "
            "could not be proved. Split the uncertainty into smaller sets and test each."
        )
    return RobustStability(certificate is not None, worst, weights, parameters, certificate)


def certify(
    P: ct.LTI | Sequence[ct.LTI],
    K: Any,
    goal: Norm | Sequence[Norm] | None = Hinf(),
    *,
    subject_to: Constraint | Sequence[Constraint] = (),
) -> Design:
    """Prove what a controller from anywhere achieves, such as a design with rounded gains.

    Parameters
    ----------
    P : StateSpace, TransferFunction, UncertainStateSpace or list of them
        The generalised plant. The size of `K` tells how many of its signals are y and u.
    K : array_like, system or Design
        The controller, for the law ``u = +K y``. An array is a static gain. Of a design, only the
        controller is taken: give its goal and constraints again.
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
        given, K = K, K.K if isinstance(K, Design | Attempt) else K
        named = tasks.generalised("certify", P, *_loop_sizes(P, K))
        named = named if goal else tasks.with_channels(named)
        families, signals, gain = named.families, named.signals[0], gain_of(K, "K", named)
        shape = len(signals.u), len(signals.y)
        structure = affine_gain(None, shape, len(gain) - shape[0], float(signals.dt))
        wanted = requirements.objectives(goal or Stability(), "goal", families, named.signals)
        wanted += requirements.constraints(subject_to, families, named.signals)
        try:
            proof = prove(wanted, gain)
        except Unproved as failure:
            raise NotProved(why_unproved(failure, families, gain)) from None
        warn_if_loose(proof)
        outcome = Outcome((gain,), "the controller was given", 0)
        is_same = isinstance(given, Design) and np.array_equal(given.gain, gain)
        parameters = given.parameters if is_same else structure.parameters(gain)
        return assemble(named, "certify", outcome, proof, parameters, began)


def _loop_sizes(P: Any, K: Any) -> tuple[int | None, int | None]:
    """Return (nmeas, ncon) from the size of K; a flat list leaves that to the plant's labels."""
    if not isinstance(K, ct.InputOutputSystem) and real_array(K, "K").ndim == 1 and np.size(K) > 1:
        return None, None
    controller = as_system(K, "K", 1)
    sizes = controller.ninputs, controller.noutputs
    tasks.require_labelled_sizes(P, *sizes)
    return sizes


def _bracket(
    usys: Any, goal: Norm | Stability
) -> tuple[float, float, Array, dict[str, float], Certificate | None]:
    """Return the worst value found, the proved bound, where the worst lies, and the proof."""
    with quiet_numerics():
        family, gain, signals = tasks.closed(as_statespace(usys, "usys"))
        (requirement,) = requirements.objectives(goal, "goal", (family,), [signals])
        try:
            certificate, (case,) = proof = prove([requirement], gain)
            warn_if_loose(proof)
            upper, proved = certificate.bound, certificate
        except Unproved as failure:
            case, upper, proved = failure.case, math.inf, None
    if case.is_doubtful:
        raise NotProved(undecided("stability", ""))
    return case.value, upper, *family.place(case.point), proved
