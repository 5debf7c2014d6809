"""The gain that zeros on the frequency axis pin down, whatever the controller."""

from __future__ import annotations

import numpy as np

from softoolbox.bounds.control import Control
from softoolbox.bounds.rounding import CANCELLED, largest, plus_product
from softoolbox.numerics.checks import Array
from softoolbox.problem.plant import Plant

# A mode whose damping and whose share in z are both under this is examined as a zero on the axis.
SUSPECT = 1e-8
MOST_ZEROS = 10
# A singular value under this, of a matrix whose entries reach one, is zero.
SINGULAR = 1e-14
# A relation in which z has a smaller part than this is about a hidden mode, and not about z.
LEAST_PART = 1e-6


def pinned_gain(plant: Plant, problem: Control) -> float:
    """Return the largest gain that no control lowers at infinity, at 0, or at an undamped zero."""
    A, B1, B2, C1, _, D11, D12, *_ = plant
    modes, shapes = np.linalg.eig(problem.A)
    unseen = np.linalg.norm(problem.C @ shapes, axis=0) <= SUSPECT * largest(problem.C)
    zeros = modes[unseen & (abs(modes.real) < SUSPECT * modes.imag)]
    gains = [_out_of_reach(D12, D11, 0)]
    for omega in [0.0, *np.sort(zeros.imag)[:MOST_ZEROS]]:
        pencil = np.block([[A - (1j * omega or 0) * np.eye(len(A)), B2], [C1, D12]])
        gains.append(_out_of_reach(pencil, np.vstack([B1, D11]), len(A)))
    return max(gains)


def _out_of_reach(pencil: Array, on_w: Array, n: int) -> float:
    """Return the least gain from w to z, given ``[0; z] = pencil [x; u] + on_w w`` with n zeros."""
    rows = np.r_[largest(pencil[:n], axis=1), np.ones(len(pencil) - n)][:, None]
    pencil, on_w = pencil / rows, on_w / rows
    U, sigma, _ = np.linalg.svd(pencil / largest(pencil, axis=0))
    # Each vector [p; q] of the left kernel says that q' z = [p; q]' on_w w.
    kernel = U[:, (sigma > SINGULAR).sum() :]
    _, parts, Vh = np.linalg.svd(kernel[n:], full_matrices=False)
    telling = parts > LEAST_PART
    if not telling.any():
        return 0.0
    relations = (Vh[telling] / parts[telling, None]) @ kernel.conj().T
    decisive = np.linalg.svd(relations @ on_w, full_matrices=False).U[:, 0].conj() @ relations
    decisive[abs(decisive) <= CANCELLED * abs(decisive).max()] = 0
    # A singular value can be small through units alone. Terms that cancel one by one cannot.
    if plus_product(0.0, decisive, pencil).any():
        return 0.0
    gain = np.linalg.norm(plus_product(0.0, decisive, on_w)) / np.linalg.norm(decisive[n:])
    return float(gain) * (1 - CANCELLED)
