"""Bound blocks by the scaled small-gain theorem, where an expansion in them will not do.

The channels of such *open* blocks join the inputs and outputs: ``[q; z] = M [p; w]``, in units that
make every block a contraction. Let D commute with the blocks, and G be real, diagonal, and zero
but on real blocks. If

    (diag(D, I) M diag(D, Y)^-1 - j G) (I + G^2)^(-1/2)

is a strict contraction, then no such blocks put a pole on the edge, and ``T* T <= Y* Y``. For
``|D q - j G D p|^2 = |D q|^2 + |G D p|^2``, since a real block keeps p in phase with q; and
``|D q| >= |D p|``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from softoolbox.certificate.cover.expansion import Centred
from softoolbox.certificate.cover.form import Form
from softoolbox.numerics.checks import Array
from softoolbox.numerics.discs import Discs, rounding
from softoolbox.problem.blocks import DynamicBlock, RealBlock


class Layout(NamedTuple):
    """Which channels are open, and where one cell's row of numbers goes.

    A row holds a square matrix for each open block, with a row for each of its repeats; then Y;
    then the diagonal of G on the channels that are `real`. `pattern` gives the place in the row of
    each entry of diag(D, Y), or -1 where that is zero. `bounds` is 0 on the real channels.
    """

    channels: Array
    real: Array
    bounds: Array
    pattern: Array

    @property
    def width(self) -> int:
        """The length of a row; 0 if no channel is open."""
        return int(self.pattern.max() + 1 + self.real.sum()) if len(self.channels) else 0


def layout(form: Form, opens_reals: bool) -> Layout:
    """Open the dynamic blocks, and perhaps the real ones."""
    is_open, bounds, squares = np.zeros(len(form.blocks) + 1, bool), [], []
    for index, block in enumerate(form.blocks):
        if isinstance(block, DynamicBlock) or (opens_reals and isinstance(block, RealBlock)):
            is_open[index], is_dynamic = True, isinstance(block, DynamicBlock)
            bounds += [block.bound if isinstance(block, DynamicBlock) else 0.0] * block.channels
            squares.append((block.repeats, block.channels // block.repeats if is_dynamic else 1))
    parts, used = [], 0
    for size, copies in (*squares, (form.shape[1], 1)):
        places = 1 + used + np.arange(size**2).reshape(size, size)
        parts.append(np.kron(places, np.eye(copies, dtype=int)))
        used += size**2
    pattern = scipy.linalg.block_diag(*parts).astype(int) - 1
    channels = np.flatnonzero(is_open[form.owners])
    return Layout(channels, np.array(bounds) == 0, np.array(bounds), pattern)


def opened(loop: Centred, layout: Layout, is_judged: Array) -> Centred:
    """Return the loop whose response is M. Where a cell is not judged, z is left out as zero."""
    N, R, L, T0, theta = loop
    c, (nz, nw), own = N.mid.shape[1], T0.mid.shape[1:], layout.channels
    Z = Discs(
        np.block([[N.mid, R.mid], [L.mid, T0.mid]]), np.block([[N.rad, R.rad], [L.rad, T0.rad]])
    )
    inner = np.setdiff1d(np.arange(c), own)
    rows, columns = (np.concatenate([own, c + np.arange(n)]) for n in (nz, nw))
    sizes = np.where(layout.real, theta.reach[:, own], layout.bounds)
    factors = np.hstack([sizes, is_judged[:, None] * np.ones(nz)])[:, :, None]
    top, bottom = Z[:, inner], Z[:, rows] * factors
    parts = (half[:, :, index] for half in (top, bottom) for index in (inner, columns))
    N, R, L, T0 = parts
    return Centred(N, R, L, T0, theta.column(inner))


def scaled(loop: Centred, layout: Layout, rows: Array) -> tuple[Centred, Array]:
    """Return the opened loop under the scalings in `rows`, and Y."""
    N, R, L, T0, theta = loop
    (count, height, width), n = T0.mid.shape, len(layout.channels)
    both = np.where(layout.pattern >= 0, rows[:, layout.pattern], 0)
    left = np.tile(np.eye(height, dtype=complex), (count, 1, 1))
    left[:, :n, :n] = both[:, :n, :n]
    g = np.zeros((count, 1, width))
    g[:, 0, np.flatnonzero(layout.real)] = rows[:, layout.width - layout.real.sum() :].real
    # Rounded up, which makes the test harder.
    weights = (1 + rounding(2)) / np.sqrt(1 + g**2)
    right, D = Discs.of(both).inverse() * weights, Discs.of(left)
    shift = Discs.of(1j * g * np.eye(height, width)) * weights
    return Centred(N, R @ right, D @ L, D @ T0 @ right - shift, theta), both[:, n:, n:]
