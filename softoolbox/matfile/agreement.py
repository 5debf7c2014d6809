"""Check that what a file shows to MATLAB's users is what its certificate is about."""

from __future__ import annotations

from typing import Any

import numpy as np

from softoolbox.matfile.records import each
from softoolbox.model.checks import Array
from softoolbox.model.family import Family
from softoolbox.model.problem import Requirement


def agrees(loaded: Any, expected: Any, rounding: float = 0.0) -> bool:
    """Compare a loaded variable with the one that would be saved; `rounding` is relative."""
    if isinstance(expected, dict):
        return isinstance(loaded, dict) and all(
            agrees(loaded.get(key), value, rounding) for key, value in expected.items()
        )
    if isinstance(expected, list):
        return len(each(loaded)) == len(expected) and all(
            agrees(*pair, rounding) for pair in zip(each(loaded), expected, strict=True)
        )
    expected = np.atleast_2d(expected)
    if expected.dtype == object:
        return isinstance(loaded, list) and loaded == expected.ravel().tolist()
    if not isinstance(loaded, np.ndarray) or loaded.shape != expected.shape:
        return False
    slack = rounding and rounding * abs(expected).max(initial=0)
    return bool(np.isclose(loaded, expected, rtol=0, atol=slack).all())


def is_about(requirement: Requirement, families: tuple[Family, ...]) -> bool:
    """Say whether a requirement concerns these plants, or else the controller on its own."""
    if requirement.kind == "region" and not any(
        plant.nstates or plant.D22.any() for family in requirement.families for plant in family.net
    ):
        return True
    return len(requirement.families) == len(families) and all(
        _is_channel(*pair) for pair in zip(requirement.families, families, strict=True)
    )


def _is_channel(part: Family, whole: Family) -> bool:
    """Say whether `part` is `whole` with some of its w, and with any filter on its z."""
    if (part.domain, part.degrees, len(part.net)) != (whole.domain, whole.degrees, len(whole.net)):
        return False
    n, extra = whole.net[0].nstates, part.net[0].nstates - whole.net[0].nstates
    if extra < 0:
        return False

    def drives(family: Family) -> tuple[Array, set[tuple[float, ...]]]:
        """Return how x and u drive the first n states and y, and the same for each w."""
        loops = [np.block([[p.B2[:n], p.A[:n]], [p.D22, p.C2]]) for p in family.net]
        from_w = np.vstack([M for p in family.net for M in (p.B1[:n], p.D21)])
        return np.vstack(loops), set(map(tuple, from_w.T.tolist()))

    (own, own_w), (given, given_w) = drives(part), drives(whole)
    return np.array_equal(own, np.pad(given, ((0, 0), (0, extra)))) and own_w <= given_w
