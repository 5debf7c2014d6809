"""The natural size of each parameter of a controller, so that a change of units changes nothing."""

from __future__ import annotations

import numpy as np

from softoolbox.model.checks import Array
from softoolbox.model.gain import AffineGain
from softoolbox.model.plant import Plant


def natural_units(plant: Plant, gain: AffineGain, rate: float) -> Array:
    """Return the sizes that give an augmented plant a loop gain near one at the frequency `rate`."""
    if gain.order:
        idle = gain(gain.resting(rate, plant.dt))
        idle[: gain.ncon] = 0
        plant = plant.closed(idle)
    # Off the axis, no resonance or notch makes the response untypical.
    s = rate * (plant.dt or 1.0) * complex(0.61, 0.79)
    _, B, C, D = plant.whole
    P = abs(C @ np.linalg.solve(s * np.eye(plant.nstates) - plant.generator, B) + D)
    entries = _equilibrating_gain(P, *plant.D11.shape)
    return 1 / np.linalg.norm(gain.flat_basis / entries.ravel(), axis=1)


def _equilibrating_gain(P: Array, nz: int, nw: int) -> Array:
    """Return sizes for the entries of K, from the sizes P of the plant's response.

    Scales for u and y are fitted so that the response from u to y has entries near one. The signals
    w and z count as one each and weigh little; they settle what the loop alone leaves open. A
    change of units moves the fit by exactly that change.
    """
    G = P[nz:, nw:]
    ny, nu = G.shape
    M = np.zeros((ny + 1, nu + 1))
    M[:ny, :nu], M[ny, nu] = G, P[:nz, :nw].sum()
    M[ny, :nu], M[:ny, nu] = P[:nz, nw:].sum(axis=0), P[nz:, :nw].sum(axis=1)
    weight = np.full(M.shape, 1e-3)
    weight[:ny, :nu] = 1
    weight[M == 0] = 0
    logs = weight * np.log(np.where(M == 0, 1.0, M))
    normal = np.diag(np.r_[weight.sum(axis=1), weight.sum(axis=0)] + 1e-12)
    normal[: ny + 1, ny + 1 :], normal[ny + 1 :, : ny + 1] = weight, weight.T
    scales = np.exp(-np.linalg.solve(normal, np.r_[logs.sum(axis=1), logs.sum(axis=0)]))
    of_y, of_u = scales[:ny], scales[ny + 1 : -1]
    # The fit is of logarithms, where a tiny entry counts as much as a large one: now even them out.
    for _ in range(4):
        of_y = np.where((size := np.sqrt(G**2 @ of_u**2)) > 0, 1 / size, of_y)
        of_u = np.where((size := np.sqrt(of_y**2 @ G**2)) > 0, 1 / size, of_u)
    return np.outer(of_u, of_y)
