"""Factor one real matrix, by calling LAPACK directly.

These do what their namesakes in `numpy.linalg` do. A search calls them at every step, on matrices
so small that NumPy's checks and conversions take longer than the arithmetic.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from softoolbox.numerics.checks import Array

# The workspace for each row, which lets LAPACK use its blocked algorithms on a large matrix.
BLOCK = 64


def solve(A: Array, B: Array) -> Array:
    """Return X with A X = B."""
    if not B.size:
        return np.zeros(B.shape)
    *_, X, failed = lapack.dgesv(A, B)
    _check(failed, "the matrix is singular")
    return X


def cholesky(S: Array) -> Array:
    """Return the lower triangular L with L L' = S."""
    L, failed = lapack.dpotrf(S, lower=True)
    _check(failed, "the matrix is not positive definite")
    return L


def eigh(S: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of a symmetric matrix, in rising order, and its eigenvectors."""
    values, V, failed = lapack.dsyevd(S, lower=True)
    _check(failed, "the eigenvalues did not converge")
    return values, V


def eigvals(A: Array) -> Array:
    """Return the eigenvalues, as complex numbers."""
    real, imaginary, _ = _geev(A, has_vectors=False)
    return real + 1j * imaginary


def eig(A: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and the right eigenvectors, as complex numbers and not normalised."""
    real, imaginary, parts = _geev(A, has_vectors=True)
    # A conjugate pair has the columns a and b. Its vectors are a + jb, and j (a - jb) = b + ja.
    partners = np.arange(len(A)) + np.sign(imaginary).astype(int)
    return real + 1j * imaginary, parts + 1j * parts.take(partners, axis=1)


def _geev(A: Array, has_vectors: bool) -> tuple[Array, Array, Array]:
    if not len(A):
        return np.zeros(0), np.zeros(0), A
    _check(not np.isfinite(A).all(), "the matrix is not finite")
    real, imaginary, _, V, failed = lapack.dgeev(A, False, has_vectors, BLOCK * len(A))
    _check(failed, "the eigenvalues did not converge")
    return real, imaginary, V


def _check(failed: int, cause: str) -> None:
    if failed:
        raise np.linalg.LinAlgError(cause)
