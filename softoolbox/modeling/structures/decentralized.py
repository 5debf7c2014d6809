"""Blocks on a diagonal, tuned or fixed."""

from __future__ import annotations

from dataclasses import dataclass, is_dataclass
from typing import Any

import control as ct
import numpy as np

from softoolbox.modeling.systems import as_system, matrices, require_time
from softoolbox.numerics import limits
from softoolbox.numerics.checks import real_array
from softoolbox.numerics.loop import Loop
from softoolbox.problem.controller import controller_gain
from softoolbox.problem.gain import AffineGain
from softoolbox.problem.readings import Reading


@dataclass(frozen=True, eq=False, init=False)
class Decentralized:
    """Blocks on the diagonal: each takes the next measurements and drives the next controls.

    Parameters
    ----------
    *blocks : structure, array_like or system
        The report adds each block's index to the names of its parameters, as in ``Kp_0``. A
        python-control system is a fixed block. So is a number or an array without NaN, unless it
        has only 0 and 1, which make it a mask.

    Examples
    --------
    >>> two_loops = sof.Decentralized(sof.PID("PI"), sof.PID("PI"))
    >>> inner_loop_fixed = sof.Decentralized(sof.PID("PI"), ct.tf([2, 1], [1, 0]))
    """

    blocks: tuple[Any, ...]

    def __init__(self, *blocks: Any) -> None:
        if len(blocks) == 1 and isinstance(blocks[0], list) and any(map(is_dataclass, blocks[0])):
            blocks = tuple(blocks[0])
        if not blocks:
            raise ValueError("Decentralized needs blocks, as in Decentralized(PID(), PID()).")
        kept = (_fixed(block, f"block {i}") or block for i, block in enumerate(blocks))
        object.__setattr__(self, "blocks", tuple(kept))


@dataclass(frozen=True, eq=False)
class Fixed:
    """A block with nothing to tune. It holds arrays, because a `StateSpace` does not pickle."""

    name: str
    loop: Loop
    dt: float | bool | None


def _fixed(block: Any, name: str) -> Fixed | None:
    if is_dataclass(block) and not isinstance(block, ct.InputOutputSystem):
        return None
    if not isinstance(block, ct.InputOutputSystem):
        if isinstance(block, str) or np.isnan(array := real_array(block, name, nan=True)).any():
            return None
        if np.isin(array, (0, 1)).all():
            return None
        block = np.atleast_2d(array)
    system = as_system(block, name, 1)
    return Fixed(name, matrices(system, name), system.dt)


def fixed_gain(block: Fixed, dt: float) -> AffineGain:
    system = ct.StateSpace(*block.loop, block.dt, remove_useless_states=False)
    require_time(system, f"{block.name} of Decentralized", dt)
    gain, none = controller_gain(block.loop), np.zeros(0)
    return AffineGain(gain, np.zeros((0, *gain.shape)), none, none, len(block.loop.A), ())


def diagonal_gain(blocks: list[AffineGain]) -> AffineGain:
    """Put blocks on a diagonal, and add the index of each to its names."""
    ncon, nmeas = sum(b.ncon for b in blocks), sum(b.nmeas for b in blocks)
    order, size = sum(b.order for b in blocks), sum(b.size for b in blocks)
    limits.FREE_GAINS.check(size, "structure")
    offset = np.zeros((ncon + order, nmeas + order))
    basis = np.zeros((size, *offset.shape))
    names: list[str] = []
    readings: list[Reading] = []
    companions: list[range] = []
    control = measurement = state = 0
    for index, block in enumerate(blocks):
        states = np.arange(state, state + block.order)
        rows = np.r_[control : control + block.ncon, ncon + states]
        columns = np.r_[measurement : measurement + block.nmeas, nmeas + states]
        own = len(names) + np.arange(block.size)
        offset[np.ix_(rows, columns)] = block.offset
        basis[np.ix_(own, rows, columns)] = block.basis
        names += [name and f"{name}_{index}" for name in block.names]
        readings += [r.renumbered(own)._replace(name=f"{r.name}_{index}") for r in block.readings]
        companions += [range(state + c.start, state + c.stop) for c in block.companions]
        control, measurement = control + block.ncon, measurement + block.nmeas
        state += block.order
    lower, upper = np.hstack([b.lower for b in blocks]), np.hstack([b.upper for b in blocks])
    return AffineGain(
        offset, basis, lower, upper, order, tuple(names), tuple(readings), tuple(companions)
    )
