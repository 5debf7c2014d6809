"""Reduce any structure to an `AffineGain`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from softoolbox.modeling.structures.decentralized import (
    Decentralized,
    Fixed,
    diagonal_gain,
    fixed_gain,
)
from softoolbox.modeling.structures.matrices import (
    Dynamic,
    Tied,
    dynamic_gain,
    patterned_gain,
    static_gain,
    tied_gain,
)
from softoolbox.modeling.structures.pid import PID, PID2, pid_gain
from softoolbox.modeling.structures.transfer_function import TF, tf_gain
from softoolbox.numerics import limits
from softoolbox.numerics.checks import Array
from softoolbox.problem.gain import AffineGain

# The structures that fix their own size and order. A pattern takes both from the call.
Sized = PID | PID2 | TF | Dynamic | Tied | Decentralized


def affine_gain(structure: Any, shape: tuple[int, int], order: int, dt: float) -> AffineGain:
    """Reduce `structure=` and `order=` to an `AffineGain` for K of `shape`, (ncon, nmeas)."""
    ncon, nmeas = shape
    limits.ORDER.check(order, "order")
    if isinstance(structure, Sized):
        gain = sized_gain(structure, dt)
        if order not in (0, gain.order):
            raise ValueError(
                f"order={order}, but this {type(structure).__name__} structure has {gain.order} "
                "states. Leave order out; a Dynamic block adds free states."
            )
        if (gain.ncon, gain.nmeas) != shape:
            raise ValueError(
                f"structure maps {gain.nmeas} measurements to {gain.ncon} controls, but the plant "
                f"has nmeas={nmeas} and ncon={ncon}. Its blocks must add up to the plant's size. "
                "If some of those signals are w and z, pass nmeas and ncon."
            )
    else:
        gain = patterned_gain(np.ones(shape) if structure is None else structure, shape, order)
    limits.ORDER.check(gain.order, "structure")
    if gain.size == 0:
        cure = "Mark the entries to tune with 1, True or NaN."
        if isinstance(structure, Sized):
            cure = "Leave a parameter to tune, or prove a fixed controller with certify."
        raise ValueError(f"structure frees nothing. {cure}")
    return gain


def capped(gain: AffineGain, max_gain: float | Array) -> AffineGain:
    """Bound the size of every free parameter."""
    lower, upper = np.maximum(gain.lower, -max_gain), np.minimum(gain.upper, max_gain)
    if (lower > upper).any():
        raise ValueError(
            f"max_gain={np.min(max_gain):g} contradicts the structure's bounds. Raise it."
        )
    return replace(gain, lower=lower, upper=upper)


def sized_gain(structure: Any, dt: float) -> AffineGain:
    """Reduce a structure at its own size, which for a pattern is that of a static gain."""
    match structure:
        case PID() | PID2():
            return pid_gain(structure, dt)
        case TF():
            return tf_gain(structure)
        case Dynamic():
            return dynamic_gain(structure)
        case Tied():
            return tied_gain(structure)
        case Fixed():
            return fixed_gain(structure, dt)
        case Decentralized():
            return diagonal_gain([sized_gain(block, dt) for block in structure.blocks])
    return static_gain(structure)
