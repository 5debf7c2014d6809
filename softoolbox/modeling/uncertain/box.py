"""A box of named parameters as a family, and the test that its corners really determine it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from softoolbox.modeling.uncertain.fitting import Samples, probe_points
from softoolbox.numerics import limits
from softoolbox.numerics.checks import Array, real_array
from softoolbox.numerics.domain import Domain, Simplex
from softoolbox.problem.plant import Plant
from softoolbox.problem.polynomial_family import PolynomialFamily

# An entry may depart from a multi-affine one by this share of its size. Proofs cover that too.
TOLERANCE = 1e-11

Builder = Callable[[list[dict[str, float]]], tuple[Plant, ...]]


def box_family(plants: Builder, ranges: dict[str, Any]) -> PolynomialFamily:
    """Return the plants of the box; `plants` builds one for each setting of the parameters."""
    if not ranges:
        raise ValueError("from_parameters needs ranges, as in from_parameters(build, k=(1, 4)).")
    limits.VERTICES.check(2 ** len(ranges), f"a box of {len(ranges)} parameters")
    ends = np.array([_range(value, name) for name, value in ranges.items()])
    domain = Domain(
        tuple(map(Simplex.parameter, ranges, *ends.T.tolist())),
        tuple(itertools.product((0, 1), repeat=len(ranges))),
    )
    degrees, corners = (1,) * len(ranges), len(domain.corners)

    def sampled(points: Array) -> tuple[Array, Samples]:
        """Return the corners, and the samples at these points, all realised alike."""
        values = (np.vstack([domain.vertices, points]).reshape(-1, *ends.shape) * ends).sum(axis=2)
        built = plants([dict(zip(ranges, row, strict=True)) for row in values.tolist()])
        stack = np.array([plant.loop.system_matrix for plant in built])
        return stack[:corners], Samples(points, stack[corners:], built[0])

    def misfits(net: Array, samples: Samples) -> Array:
        return samples.errors(net, domain.sizes, degrees) - TOLERANCE * abs(net).max(axis=0)

    net, samples = sampled(probe_points(domain))
    excess = misfits(net, samples).max(axis=(1, 2), initial=0)
    if not excess.any():
        return samples.family(net, domain, degrees, f"build is multi-affine in {', '.join(ranges)}")

    # To name a culprit, move the parameters of the worst point to their ends, one after another.
    point, culprit = samples.points[excess.argmax()], ""
    for name, part in zip(ranges, domain.slices, strict=True):
        moved = np.tile(point, (2, 1))
        moved[:, part] = np.eye(2)
        culprit, excess = name, misfits(*sampled(moved)).max(axis=(1, 2), initial=0)
        if not excess.any():
            break
        point = moved[excess.argmax()]
    raise ValueError(
        f"build is not multi-affine in {culprit}, so the corners of the box do not determine the "
        "plants inside it. Choose parameters that enter linearly: for 1 / m or w**2, make that "
        "quantity the parameter."
    )


def _range(value: Any, name: str) -> Array:
    ends = real_array(value, name)
    if ends.shape != (2,) or not ends[0] <= ends[1]:
        raise ValueError(f"{name}={value!r} is no range. Give (least, greatest).")
    return ends
