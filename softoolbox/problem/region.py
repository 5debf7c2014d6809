"""A region of the complex plane for the poles of a closed loop."""

from __future__ import annotations

import math
from dataclasses import dataclass

from softoolbox.numerics.checks import real_number


@dataclass(frozen=True, repr=False)
class Poles:
    """A region that must hold every pole of the closed loop.

    It is stated in continuous-time terms. A discrete pole z counts as ``s = log(z) / dt``.

    Parameters
    ----------
    decay : float, optional
        The least decay rate: ``Re(s) < -decay``.
    damping : float, optional
        The least damping ratio, from 0 up to but not including 1: ``-Re(s) / abs(s) > damping``.
    max_frequency : float, optional
        The largest natural frequency: ``abs(s) < max_frequency``.
    """

    decay: float = 0.0
    damping: float = 0.0
    max_frequency: float | None = None

    def __post_init__(self) -> None:
        for name in ("decay", "damping"):
            value = getattr(self, name)
            object.__setattr__(self, name, real_number(0 if value is None else value, name))
        if self.decay < 0:
            raise ValueError(f"decay={self.decay:g} allows unstable poles. Give a positive rate.")
        if not 0 <= self.damping < 1:
            raise ValueError(f"damping must be at least 0 and under 1, not {self.damping:g}.")
        if self.max_frequency is not None:
            top = real_number(self.max_frequency, "max_frequency", positive=True)
            object.__setattr__(self, "max_frequency", top)
            if top <= self.decay:
                raise ValueError(
                    f"max_frequency={top:g} is not above decay={self.decay:g}, so the region is "
                    "empty. Raise max_frequency or lower decay."
                )

    def at_ratio(self, ratio: float) -> Poles:
        """Return the region in which a soft goal for this one has a value under `ratio`.

        That value is the largest of decay / achieved, damping / achieved and achieved /
        max_frequency. The result is rounded inwards; `ValueError` says that it would be empty.
        """
        if real_number(ratio, "ratio", positive=True) == 1:
            return self
        decay, damping = (
            x and math.nextafter(x / ratio, math.inf) for x in (self.decay, self.damping)
        )
        top = self.max_frequency
        return Poles(decay, damping, top and math.nextafter(top * ratio, 0))

    def left_edge(self, dt: float) -> float:
        """Return where the region's image in the z-plane crosses the real axis on the left.

        The image curls round to the left of that point. Designs stay to the right of it, because
        a proof needs a region whose upper half is convex.
        """
        if self.max_frequency:
            return math.exp(-self.max_frequency * dt)
        return -math.exp(-math.pi * self.damping / math.sqrt(1 - self.damping**2))

    def __repr__(self) -> str:
        return f"Poles({', '.join(f'{k}={v:g}' for k, v in vars(self).items() if v)})"
