"""The form in which every goal is measured."""

from collections.abc import Callable
from typing import NamedTuple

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


def sandwich(left: Array, right: Array) -> Array:
    """Return the symmetric matrix of the form ``Re sum_k trace(left[k] X right[k] X)`` in X.

    Every second derivative has such a term, because a change X goes round the loop twice.
    """
    count, nmeas, ncon = left.shape
    products = (left.reshape(count, -1).T @ right.reshape(count, -1)).real
    form = (
        products.reshape(nmeas, ncon, nmeas, ncon).transpose(1, 2, 3, 0).reshape(ncon * nmeas, -1)
    )
    return (form + form.T) / 2


def kronecker(left: Array, right: Array) -> Array:
    """Return the matrix of the form ``Re sum_k trace(left[k] X right[k] X')`` in X."""
    count, ncon, nmeas = len(left), left.shape[1], right.shape[1]
    products = (left.reshape(count, -1).T @ right.reshape(count, -1)).real
    return (
        products.reshape(ncon, ncon, nmeas, nmeas).transpose(1, 2, 0, 3).reshape(ncon * nmeas, -1)
    )
