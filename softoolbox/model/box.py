"""A box of named parameters as a family, and the test that its corners really enclose it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from softoolbox.model import limits
from softoolbox.model.checks import Array, real_array
from softoolbox.model.domain import Domain, Simplex
from softoolbox.model.family import Family
from softoolbox.model.plant import Plant

# Differences under this share of an entry's size are the rounding of the user's formulas.
ROUNDING = 1e-11

Builder = Callable[[list[dict[str, float]]], tuple[Plant, ...]]


def box_family(plants: Builder, ranges: dict[str, Any]) -> Family:
    """Return the hull of the plants at the corners; `plants` builds one for each setting."""
    if not ranges:
        raise ValueError("from_parameters needs ranges, as in from_parameters(build, k=(1, 4)).")
    limits.VERTICES.check(2 ** len(ranges), f"a box of {len(ranges)} parameters")
    names, ends = list(ranges), np.array([_range(value, name) for name, value in ranges.items()])
    count = len(names)
    corners = np.array(list(itertools.product((0, 1), repeat=count)))
    # Each parameter is probed alone from two corners, to name the culprit, and then all together.
    rng = np.random.default_rng(0)
    alone = [np.where(np.eye(count), t, end) for t, end in ((0.37, 0), (0.71, 1))]
    probes = np.vstack([*alone, rng.random((3, count))])
    shares = np.vstack([corners, probes])
    values = np.where(shares == 1, ends[:, 1], ends[:, 0] + shares * (ends[:, 1] - ends[:, 0]))
    built = plants([dict(zip(names, row.tolist(), strict=True)) for row in values])
    entries = np.array([np.concatenate([M.ravel() for M in plant.matrices]) for plant in built])
    at_corners, noise = entries[: len(corners)], ROUNDING * abs(entries).max(axis=0)

    for index, (probe, actual) in enumerate(zip(probes, entries[len(corners) :], strict=True)):
        mix = np.where(corners, probe, 1 - probe).prod(axis=1)
        if (abs(mix @ at_corners - actual) > noise).any():
            culprit = names[index % count] if index < 2 * count else "its parameters"
            raise ValueError(
                f"build is not multi-affine in {culprit}, so the corners of the box do not enclose "
                "the plants inside it. Choose parameters that enter linearly: for 1 / m or w**2, "
                "make that quantity the parameter."
            )

    groups = _interacting(at_corners.reshape(*[2] * count, -1), noise)
    simplices = tuple(_simplex([names[i] for i in group], ends[group]) for group in groups)
    places = [corners[:, group] @ 2 ** np.arange(len(group))[::-1] for group in groups]
    domain = Domain(simplices, tuple(zip(*(place.tolist() for place in places), strict=True)))
    order = sorted(range(len(corners)), key=domain.corners.__getitem__)
    return Family(tuple(built[i] for i in order), domain, (1,) * len(groups))


def _range(value: Any, name: str) -> Array:
    ends = real_array(value, name)
    if ends.shape != (2,) or not ends[0] <= ends[1]:
        raise ValueError(f"{name}={value!r} is no range. Give (least, greatest).")
    return ends


def _simplex(names: list[str], ends: Array) -> Simplex:
    return Simplex(2 ** len(names), "", tuple(names), tuple(itertools.product(*ends.tolist())))


def _interacting(grid: Array, noise: Array) -> list[list[int]]:
    """Group the parameters that multiply one another.

    The plant is a sum of one term for each group, so the hull of all the corners is the product of
    the groups' own hulls.
    """
    groups = [[i] for i in range(grid.ndim - 1)]
    for i, j in itertools.combinations(range(grid.ndim - 1), 2):
        if (abs(np.diff(np.diff(grid, axis=i), axis=j)) > noise).any():
            merged = sorted(k for group in groups if i in group or j in group for k in group)
            groups = [group for group in groups if group[0] not in merged] + [merged]
    return sorted(groups)
