"""A band of frequencies on the axis of `Response`, and a rule for integrals over it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from softoolbox.evaluate.response import INFINITY
from softoolbox.numerics.checks import Array

# A panel of the quadrature reaches this share of the way from its centre to the nearest pole.
# Gauss's rule on these nodes then gives ten digits or so.
REACH = 0.5
NODES, WEIGHTS = np.polynomial.legendre.leggauss(9)
# No panel is halved more often: by then it is as narrow as rounding, at any scale of time.
MOST_HALVINGS = 120


class Band(NamedTuple):
    """The frequencies from `low` to `high`, both included. By default, all of them."""

    low: float = 0.0
    high: float = INFINITY

    @classmethod
    def of(cls, ends: tuple[float, float] | None, dt: float) -> Band:
        """Return the band for a requirement's ends, which are in rad/s."""
        if ends is None:
            return WHOLE
        if not dt:
            return cls(ends[0], min(ends[1], INFINITY))
        return cls(*(math.tan(w * dt / 2) if w < math.pi / dt else INFINITY for w in ends))

    def quadrature(self, poles: Array, dt: float) -> tuple[Array, Array]:
        """Return frequencies and weights that turn a squared gain into a squared H2 norm.

        The panels shrink towards each pole, so a sharp resonance costs only a few more of them.
        """
        # In discrete time the change of variable adds a pole of its own.
        poles = np.append(poles, -1.0) if dt or not len(poles) else poles
        has_tail = self.high == INFINITY
        end = max(self.low, 3 * abs(poles).max()) if has_tail else self.high
        centres, radii = _panels(self.low, end, poles)
        nodes, weights = (centres + radii * NODES).ravel(), (radii * WEIGHTS).ravel()
        if has_tail:
            # Beyond the poles the integrand is smooth in the inverse of the frequency.
            inverse = (1 + NODES) / 2
            nodes = np.append(nodes, end / inverse)
            weights = np.append(weights, end * WEIGHTS / (2 * inverse**2))
        return nodes, weights / math.pi * (2 / (1 + nodes**2) if dt else 1)


WHOLE = Band()


def _panels(low: float, high: float, poles: Array) -> tuple[Array, Array]:
    """Halve an interval until each part is clear of the poles; return centres and radii."""
    centres, radius = np.array([(low + high) / 2]), (high - low) / 2
    panels = []
    for left in reversed(range(MOST_HALVINGS)):
        distances = abs(1j * centres[:, None] - poles).min(axis=1)
        is_clear = (radius <= REACH * distances) | (radius < 1e-15 * centres) | (not left)
        panels += [(centre, radius) for centre in centres[is_clear].tolist()]
        if is_clear.all():
            break
        radius /= 2
        centres = (centres[~is_clear, None] + [-radius, radius]).ravel()
    table = np.array(panels)
    return table[:, :1], table[:, 1:]
