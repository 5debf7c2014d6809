"""Units in which a plant's numbers are near one.

Clarabel cannot scale the rows within one matrix inequality, so inequalities in the user's units
fail on real plants. These units move with the user's, so a change of those changes no result.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from softoolbox.evaluate.units import oblique_point
from softoolbox.numerics.checks import Array
from softoolbox.numerics.riccati import lq_solution
from softoolbox.problem.plant import Plant

SWEEPS = 30
# Added to singular weights, in natural units, so that their Riccati equation has a solution.
REGULAR = 1e-6


@dataclass(frozen=True, eq=False)
class Units:
    """Each signal is its unit times the scaled signal, and scaled time runs `rate` times faster."""

    x: Array
    u: Array
    y: Array
    w: float
    z: float
    rate: float

    def scaled(self, plant: Plant) -> Plant:
        A, B1, B2, C1, C2, D11, D12, D21, D22, _ = plant.rescaled(self.x)
        u, y, w, z, rate = self.u, self.y[:, None], self.w, self.z, self.rate
        dynamics = [A / rate, B1 * w / rate, B2 * u / rate]
        return plant.with_matrices(
            [*dynamics, C1 / z, C2 / y, D11 * w / z, D12 * u / z, D21 * w / y, D22 * u / y]
        )

    @property
    def gain(self) -> Array:
        """The unit of each entry of K."""
        return self.u[:, None] / self.y

    @property
    def hinf(self) -> float:
        """The unit of the H-infinity norm."""
        return self.z / self.w

    @property
    def h2(self) -> float:
        """The unit of the H2 norm, and of the other gains that come from a Gramian."""
        return self.hinf * self.rate**0.5


def in_natural_units(plants: Sequence[Plant]) -> tuple[list[Plant], Units]:
    """Return plants of one size in units that suit them all, and those units."""
    units = units_of(plants)
    return [units.scaled(plant) for plant in plants], units


def in_cost_units(plants: Sequence[Plant]) -> tuple[list[Plant], Units]:
    """Do the same for an H2 cost in continuous time: the best state feedback costs about one."""
    scaled, units = in_natural_units(plants)
    A, B1, B2, C1, C2, _, D12 = scaled[0][:7]
    Q, R = (M.T @ M + REGULAR * np.eye(M.shape[1]) for M in (C1, D12))
    try:
        P = lq_solution(A, B2, Q, R)
    except np.linalg.LinAlgError:
        return scaled, units
    x, u = P.diagonal() ** -0.5, (R + B2.T @ P @ B2).diagonal() ** -0.5
    y, w = _nonzero(C2**2 @ x**2) ** 0.5, _nonzero(np.trace(B1.T @ P @ B1)) ** -0.5
    units = replace(units, x=units.x * x, u=units.u * u, y=units.y * y, w=units.w * float(w))
    return [units.scaled(plant) for plant in plants], units


def units_of(plants: Sequence[Plant]) -> Units:
    """Return units that even out the response between signals, and then balance the states."""
    first = plants[0]
    nz, nw = first.D11.shape
    rate = float(np.exp(np.mean([np.log(plant.rate) for plant in plants])))
    squares = zip(*(_response_squares(plant, rate) for plant in plants), strict=True)
    response, to_x, from_x = (np.mean(each, axis=0) for each in squares)

    # A norm depends on the ratios within w and within z, so each has a single unit.
    inputs = np.r_[np.zeros(nw, int), 1 + np.arange(first.gain_shape[0])]
    outputs = np.r_[np.zeros(nz, int), 1 + np.arange(first.gain_shape[1])]
    grouped = np.zeros((outputs[-1] + 1, inputs[-1] + 1))
    np.add.at(grouped, np.ix_(outputs, inputs), response)
    of_inputs = np.ones(grouped.shape[1])
    for _ in range(SWEEPS):
        of_outputs = 1 / _nonzero(grouped @ of_inputs)
        of_inputs = 1 / _nonzero(of_outputs @ grouped)

    time_unit = 1.0 if first.dt else rate
    reach, sight = to_x @ of_inputs[inputs], of_outputs[outputs] @ from_x * time_unit**2
    # A state that is only reached, or only seen, is scaled by that side alone.
    x = (_nonzero(reach) / _nonzero(sight)) ** np.where(reach * sight > 0, 0.25, 0.5)
    (w, *u), (z, *y) = np.sqrt(of_inputs), 1 / np.sqrt(of_outputs)
    return Units(x, np.array(u), np.array(y), w, z, time_unit)


def transformed(plant: Plant, T: Array) -> Plant:
    """Change coordinates: the old x is T times the new one."""
    inverse = np.linalg.inv(T)
    return plant._replace(
        A=inverse @ plant.A @ T,
        B1=inverse @ plant.B1,
        B2=inverse @ plant.B2,
        C1=plant.C1 @ T,
        C2=plant.C2 @ T,
    )


def _response_squares(plant: Plant, rate: float) -> tuple[Array, Array, Array]:
    """Return the squared gains from inputs to outputs, inputs to states and states to outputs."""
    _, B, C, D = plant.whole
    s = oblique_point(rate, plant.dt)
    resolvent = np.linalg.inv(s * np.eye(plant.nstates) - plant.generator)
    return abs(C @ resolvent @ B + D) ** 2, abs(resolvent @ B) ** 2, abs(C @ resolvent) ** 2


def _nonzero(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
