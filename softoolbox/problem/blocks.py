"""The uncertain blocks of a linear fractional form. Each turns its inputs q into its outputs p."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class RealBlock:
    """``p = (value - nominal) q`` on `repeats` channels, for a value from `low` to `high`."""

    name: str
    nominal: float
    low: float
    high: float
    repeats: int

    @property
    def channels(self) -> int:
        return self.repeats


@dataclass(frozen=True)
class DelayBlock:
    """``p = exp(-s time) q`` on each of `repeats` channels, in continuous time.

    If `parameter` names a real block, the time is that block's value, and `time` its nominal one.
    """

    time: float
    repeats: int
    parameter: str | None = None

    @property
    def channels(self) -> int:
        return self.repeats


@dataclass(frozen=True)
class DynamicBlock:
    """``p = Delta q``, `repeats` times over, for any stable Delta with a norm of at most `bound`.

    Delta has `shape`. Each repeat takes ``max(shape)`` channels, of which it reads and drives the
    first ones; the rows and columns of the others are zero.
    """

    name: str
    shape: tuple[int, int]
    bound: float
    repeats: int

    @property
    def channels(self) -> int:
        return self.repeats * max(self.shape)


Block: TypeAlias = RealBlock | DelayBlock | DynamicBlock
