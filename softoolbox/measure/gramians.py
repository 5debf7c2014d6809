"""The norms that Gramians give: H2, its square, energy to peak and pulse to energy."""

from __future__ import annotations

import numpy as np

from softoolbox.measure.lyapunov import Lyapunov
from softoolbox.measure.slopes import Slopes
from softoolbox.model.checks import Array
from softoolbox.model.goals import Kind
from softoolbox.model.plant import Plant

# The two Gramians give the same norm. Where they differ by more than this, both are noise.
AGREEMENT = 1e-4
MOST_DIRECTIONS = 4


def gramian_slopes(kind: Kind, plant: Plant) -> Slopes:
    """Return the pieces of the norm of a stable loop. In continuous time D is taken as zero."""
    if kind == "pulse-to-energy":
        dual = gramian_slopes("energy-to-peak", plant.dual())
        return dual._replace(gradients=dual.gradients.mT)
    A, B, C, D = plant.loop
    D = D if plant.dt else np.zeros_like(D)
    solver = Lyapunov(A, bool(plant.dt))
    X = solver.controllability(B)
    XC2 = X @ plant.C2.T

    def squared_h2(C: Array, D: Array, D12: Array) -> tuple[float, float, Array]:
        P = solver.observability(C)
        B2P, direct = plant.B2.T @ P, np.vdot(D, D)
        through_state = (B2P @ A if plant.dt else B2P) + D12.T @ C
        slope = 2 * (through_state @ XC2 + (B2P @ B + D12.T @ D) @ plant.D21.T)
        return np.vdot(C @ X, C) + direct, np.vdot(P @ B, B) + direct, slope

    if kind == "energy-to-peak":
        # Its square is the largest eigenvalue of the output's covariance: an H2 norm of one output.
        directions = np.linalg.eigh(C @ X @ C.T + D @ D.T)[1].T[::-1][:MOST_DIRECTIONS, None]
        pieces = [squared_h2(v @ C, v @ D, v @ plant.D12) for v in directions]
    else:
        pieces = [squared_h2(C, D, plant.D12)]
    first, second, _ = pieces[0]
    noisy = not abs(first - second) <= AGREEMENT * max(first, second)
    squares = np.array([max(abs(one), abs(other)) for one, other, _ in pieces])
    gradients, labels = np.array([piece[2] for piece in pieces]), np.arange(len(pieces)) * 1j
    if kind == "lq":
        return Slopes(squares, gradients, labels, noisy)
    values = np.sqrt(squares)
    return Slopes(values, gradients / (2 * values + 1e-300)[:, None, None], labels, noisy)
