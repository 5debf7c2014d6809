"""Check that systems can be the vertices of one polytope, and realise them alike."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from softoolbox.model import limits
from softoolbox.model.plant import Loop, Plant
from softoolbox.model.systems import as_statespace, common_time, matrices, statespace


def as_plant(system: ct.StateSpace, name: str, dt: float | bool) -> Plant:
    """Return a system as a plant whose signals are all w and z."""
    return Plant.partition(matrices(system, name), 0, 0, float(dt))


def alike(named: list[tuple[str, Any]]) -> tuple[tuple[Plant, ...], ct.StateSpace, float | bool]:
    """Check that some systems can be mixed; return them as plants, the first, and their dt."""
    for name, system in named:
        if hasattr(system, "vertices"):
            raise ValueError(f"{name} is uncertain itself. Pass its .vertices in the list.")
    systems = [(name, _realised(system, name)) for name, system in named]
    dt = common_time(systems)
    first_name, first = systems[0]
    limits.UNCERTAIN_STATES.check(first.nstates, first_name)
    for name, system in systems:
        sizes = [(s.nstates, s.ninputs, s.noutputs) for s in (system, first)]
        if sizes[0] != sizes[1]:
            raise ValueError(
                f"{name} has (states, inputs, outputs) = {sizes[0]}, but {first_name} has "
                f"{sizes[1]}. Vertices must be of one size; to serve plants of different orders, "
                "pass them to a design function as a plain list."
            )
    return tuple(as_plant(system, name, dt) for name, system in systems), first, dt


def _realised(system: Any, name: str) -> ct.StateSpace:
    """Realise a transfer function in companion form, which is affine in its coefficients.

    A minimal realisation would choose other states at each vertex, and their mix would be nonsense.
    """
    realised = as_statespace(system, name)
    if not isinstance(system, ct.TransferFunction):
        return realised
    p, m = system.noutputs, system.ninputs
    n = sum(len(den) - 1 for den in system.den_array.flat)
    A, B, C, D = np.zeros((n, n)), np.zeros((n, m)), np.zeros((p, n)), np.zeros((p, m))
    first = 0
    for i, j in np.ndindex(p, m):
        num, den = system.num_array[i, j], system.den_array[i, j]
        num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
        D[i, j], own = num[0], slice(first, first + len(den) - 1)
        if len(den) > 1:
            A[own, own] = np.eye(len(den) - 1, k=-1)
            A[first, own], B[first, j], C[i, own] = -den[1:], 1, num[1:] - num[0] * den[1:]
        first = own.stop
    return statespace(Loop(A, B, C, D), system.dt, system.input_labels, system.output_labels)
