"""Prove what a controller from anywhere achieves."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from softoolbox.api.arguments import gain_of
from softoolbox.api.design import Attempt, Design
from softoolbox.api.failures import why_unproved
from softoolbox.api.looseness import warn_if_loose
from softoolbox.api.pipeline import assemble
from softoolbox.errors import NotProved
from softoolbox.modeling import requirements, tasks
from softoolbox.modeling.goals import Constraint, Hinf, Norm, Stability
from softoolbox.modeling.structures import affine_gain
from softoolbox.modeling.systems import as_system
from softoolbox.numerics.checks import real_array
from softoolbox.numerics.workers import quiet_numerics
from softoolbox.problem.method import Outcome
from softoolbox.prove.build import Unproved, prove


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
