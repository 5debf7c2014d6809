"""The one form of every controller: a gain matrix that is affine in its free parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from softoolbox.numerics.checks import Array


class PIDReading(NamedTuple):
    """Where a PID block's numbers lie among the parameters, and the names they are shown under."""

    suffix: str
    terms: str  # "P", "PI", "PD" or "PID"
    first: int  # the index of Kp; Ki, Kd / Tf and 1 / Tf follow, as far as they are tuned
    Tf: float | None

    def values(self, x: Array) -> dict[str, float]:
        numbers = iter(x[self.first :].tolist())
        values = {"Kp": next(numbers)}
        if "I" in self.terms:
            values["Ki"] = next(numbers)
        if "D" in self.terms:
            fast_gain = next(numbers)
            Tf = 1 / next(numbers) if self.Tf is None else self.Tf
            values |= {"Kd": fast_gain * Tf, "Tf": Tf}
        return {name + self.suffix: value for name, value in values.items()}


@dataclass(frozen=True, eq=False)
class AffineGain:
    """The gains ``offset + sum(x[i] * basis[i])`` with ``lower <= x <= upper``.

    A gain is [[Dc, Cc], [Bc, Ac]], where Ac has `order` rows. `names[i]` is empty for a parameter
    that one of `pids` reports instead.
    """

    offset: Array
    basis: Array
    lower: Array
    upper: Array
    order: int
    names: tuple[str, ...]
    pids: tuple[PIDReading, ...] = ()

    @property
    def size(self) -> int:
        return len(self.basis)

    @property
    def ncon(self) -> int:
        return self.offset.shape[0] - self.order

    @property
    def nmeas(self) -> int:
        return self.offset.shape[1] - self.order

    @cached_property
    def flat_basis(self) -> Array:
        """The basis with one flattened matrix in each row."""
        return self.basis.reshape(self.size, self.offset.size)

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def mask(self) -> Array | None:
        """Which entries are free, if that is all there is to it: no ties, offsets or bounds."""
        free = abs(self.basis).sum(axis=0) > 0
        entrywise = np.count_nonzero(self.basis) == self.size == free.sum()
        return free if entrywise and not self.offset.any() and not self.is_bounded else None

    @property
    def is_full(self) -> bool:
        """Whether every matrix of this shape is allowed."""
        return self.size == self.offset.size and not self.is_bounded

    @cached_property
    def _diagonals(self) -> Array:
        return self.basis[:, self.ncon :, self.nmeas :].diagonal(axis1=1, axis2=2)

    @cached_property
    def sets_pole(self) -> Array:
        """Which parameters lie on the diagonal of Ac."""
        return abs(self._diagonals).sum(axis=1) > 0

    def with_poles(self, poles: Array) -> Array:
        """Return the least parameters that put `poles` on that diagonal, where it is free."""
        E, wanted = self._diagonals, poles - self.offset[self.ncon :, self.nmeas :].diagonal()
        return E @ wanted / np.where(self.sets_pole, (E**2).sum(axis=1), 1.0)

    def resting(self, rates: Array | float, dt: float) -> Array:
        """Return the parameters of an idle controller, whose free poles decay at `rates`."""
        poles = np.broadcast_to(np.exp(-rates * dt) if dt else -rates, self.order)
        return self.with_poles(poles).clip(self.lower, self.upper)

    def __call__(self, x: Array) -> Array:
        return self.offset + self.change(x)

    def change(self, step: Array) -> Array:
        """Return what a step in the parameters adds to the gain."""
        return (step @ self.flat_basis).reshape(self.offset.shape)

    def form(self, M: Array) -> Array:
        """Turn the matrix of a quadratic form in the flattened gain into that in the parameters."""
        return M if self._is_plain else self.flat_basis @ M @ self.flat_basis.T

    @cached_property
    def _is_plain(self) -> bool:
        return np.array_equal(self.flat_basis, np.eye(self.size))

    def nearest(self, gain: Array) -> Array:
        """Return the parameters whose gain is nearest to `gain`, moved inside the bounds."""
        E, wanted = self.flat_basis, (gain - self.offset).ravel()
        if (np.count_nonzero(E, axis=0) <= 1).all():
            # No entry is shared, so each parameter can be read off without rounding.
            entry = abs(E).argmax(axis=1)
            x = wanted[entry] / E[np.arange(self.size), entry]
        else:
            x = np.linalg.lstsq(E.T, wanted)[0]
        return x.clip(self.lower, self.upper)

    def parameters(self, gain: Array) -> dict[str, float]:
        """Return the named values of a gain of this structure."""
        x = self.nearest(gain)
        values = {name: float(value) for name, value in zip(self.names, x, strict=True) if name}
        for pid in self.pids:
            values |= pid.values(x)
        return values
