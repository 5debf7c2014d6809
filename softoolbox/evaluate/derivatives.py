"""The form in which every goal is measured."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from softoolbox.evaluate.metric import Metric
from softoolbox.numerics.checks import Array


class Derivatives(NamedTuple):
    """The smooth pieces of a goal whose value is the largest of them.

    A piece is a peak, a singular value or a pole. `gradients[k]` has the shape of the gain.
    `noisy` says that rounding has spoilt the values.

    Second derivatives are worked out only on request, as matrices over the flattened gain.
    ``hessian(weights, blur)`` is that of the weighted sum of the pieces, with those that lie within
    the share `blur` of one another treated as tied. ``metric()`` samples the loop, for a norm.
    """

    values: Array
    gradients: Array
    hessian: Callable[[Array, float], Array]
    metric: Callable[[], Metric] | None = None
    noisy: bool = False


def transposed(dual: Derivatives) -> Derivatives:
    """Turn the pieces of the dual plant, whose gain is K', into those for K."""
    order = np.arange(dual.gradients[0].size).reshape(dual.gradients.shape[1:]).T.ravel()
    metric = dual.metric
    assert metric is not None
    return dual._replace(
        gradients=dual.gradients.mT,
        hessian=lambda weights, blur: dual.hessian(weights, blur)[order][:, order],
        metric=lambda: metric().transposed(),
    )
