"""What a user can ask of a closed loop: norms to minimise or cap, and regions for its poles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias

from softoolbox.model.checks import real_number

Channel: TypeAlias = int | str | slice | Sequence[int | str] | None

# "lq" is the squared H2 norm. "stability" is the largest real part of a pole (discrete: modulus).
# "region" is by how much the poles miss a region; it is negative when they are inside.
Kind: TypeAlias = Literal[
    "hinf", "h2", "lq", "energy-to-peak", "pulse-to-energy", "stability", "region"
]
POLE_KINDS = ("stability", "region")
GRAMIAN_KINDS = ("h2", "lq", "energy-to-peak", "pulse-to-energy")

_NORM_DOC = """

    Parameters
    ----------
    inputs, outputs : int, str or sequence of them, optional
        The entries of w and z, by index or signal name; all by default. A name such as ``"z1"``
        takes all of ``"z1[0]"``, ``"z1[1]"`` and so on.
    weight : float, array_like or system, optional
        A number, a matrix or a stable filter that the outputs pass through. A scalar filter
        applies to each output.

    Notes
    -----
    ``goal <= number`` makes a hard constraint for `subject_to`.
    """


@dataclass(frozen=True, repr=False)
class Norm:
    """A norm of one weighted channel of the closed loop."""

    kind: ClassVar[Kind]
    inputs: Channel = None
    outputs: Channel = None
    weight: Any = None

    def __init_subclass__(cls) -> None:
        cls.__doc__ = (cls.__doc__ or "").rstrip() + _NORM_DOC

    def __le__(self, cap: float) -> Cap:
        return Cap(self, real_number(cap, f"the cap on {self!r}", positive=True))

    # What is proved is strict, so the two spellings mean the same.
    __lt__ = __le__

    def __repr__(self) -> str:
        shown = {"inputs": self.inputs, "outputs": self.outputs}
        parts = [f"{name}={value!r}" for name, value in shown.items() if value is not None]
        if self.weight is not None:
            is_number = isinstance(self.weight, int | float)
            parts.append(f"weight={self.weight:g}" if is_number else "weight=...")
        return f"{type(self).__name__}({', '.join(parts)})"


class Hinf(Norm):
    """The H-infinity norm: the largest gain at any frequency."""

    kind = "hinf"


class H2(Norm):
    """The H2 norm, not its square: the RMS of the outputs under unit white noise."""

    kind = "h2"


class EnergyToPeak(Norm):
    """The largest Euclidean size that the outputs reach, for inputs of unit energy."""

    kind = "energy-to-peak"


class PulseToEnergy(Norm):
    """The largest energy norm of the outputs, after an impulse of unit Euclidean size."""

    kind = "pulse-to-energy"


class LQCost(Norm):
    """The squared H2 norm, which `soflqr` minimises."""

    kind = "lq"


@dataclass(frozen=True)
class Stability:
    """The largest real part of a pole (discrete time: modulus), which `sofstab` minimises."""

    kind: ClassVar[Kind] = "stability"


@dataclass(frozen=True, repr=False)
class Cap:
    """The constraint ``goal <= cap``."""

    goal: Norm
    cap: float

    def __repr__(self) -> str:
        return f"{self.goal!r} <= {self.cap:g}"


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


@dataclass(frozen=True)
class StableController:
    """The constraint that the controller is stable on its own."""


Objective: TypeAlias = Norm | Stability
Constraint: TypeAlias = Cap | Poles | StableController
