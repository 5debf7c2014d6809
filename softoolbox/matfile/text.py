"""Decode character arrays, whose dimensions each program counts in units of its own."""

from __future__ import annotations

import math

import numpy as np

from softoolbox.matfile.allowance import Allowance
from softoolbox.numerics.checks import Array

CODECS = {1: "utf-8", 2: "utf-16-le", 4: "utf-32-le"}  # by the bytes in a code unit


def rows(units: Array, shape: tuple[int, ...], allowance: Allowance) -> Array:
    """Return the rows of a character array as strings, from its code units in column order."""
    count = math.prod(shape)
    if not count:
        return np.empty(0, "U1")
    allowance.take(nbytes=4 * max(count, units.size), arrays=count // shape[1] - 1)
    if not units.size:  # some writers leave out a text of blanks
        units = np.full(count, ord(" "), np.uint8)
    lines = np.moveaxis(_recoded(units, count).reshape(shape, order="F"), 1, -1)
    strings = [_decoded(line) for line in lines.reshape(-1, shape[1])]
    return np.array(strings).reshape(lines.shape[:-1])


def _recoded(units: Array, count: int) -> Array:
    """Return `count` code units: Octave counts bytes, MATLAB UTF-16 and SciPy characters."""
    if units.size == count:
        return units
    whole = _decoded(units)
    for width in (4, 2):
        if len(data := whole.encode(CODECS[width])) == count * width:
            return np.frombuffer(data, f"<u{width}")
    raise ValueError(f"a text of {count} characters has {len(whole)}")


def _decoded(units: Array) -> str:
    return units.astype(f"<u{units.itemsize}").tobytes().decode(CODECS[units.itemsize], "replace")
