"""Quadratic forms in a change X of the gain, as real matrices over the flattened X."""

from softoolbox.numerics.checks import Array
from softoolbox.numerics.compiled import compiled


@compiled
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


@compiled
def kronecker(left: Array, right: Array) -> Array:
    """Return the matrix of the form ``Re sum_k trace(left[k] X right[k] X')`` in X.

    The matrices are Hermitian.
    """
    count, ncon, nmeas = len(left), left.shape[1], right.shape[1]
    products = (left.reshape(count, -1).T @ right.reshape(count, -1)).real
    return (
        products.reshape(ncon, ncon, nmeas, nmeas).transpose(1, 2, 0, 3).reshape(ncon * nmeas, -1)
    )
