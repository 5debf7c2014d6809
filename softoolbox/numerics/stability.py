"""Which side of the edge of stability a pole lies on. A discrete pole z is given as z - 1."""

from __future__ import annotations

from typing import Any, overload

from softoolbox.numerics import dense
from softoolbox.numerics.checks import Array


@overload
def growth(shifted: Array, discrete: float) -> Array: ...
@overload
def growth(shifted: complex, discrete: float) -> float: ...
def growth(shifted: Any, discrete: float) -> Any:
    """Return a pole's real part, or its modulus less one: negative exactly when it is stable."""
    if not discrete:
        return shifted.real
    return (2 * shifted.real + abs(shifted) ** 2) / (1 + abs(1 + shifted))


def is_stable(generator: Array, discrete: bool = False) -> bool:
    """Say whether A, given as A - I in discrete time, is stable in floating point."""
    return bool((growth(dense.eigvals(generator), discrete) < 0).all())
