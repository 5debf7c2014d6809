"""Turn arguments into clean numbers and arrays, or say what is wrong with them."""

import math
import numbers
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Asymmetry or a negative eigenvalue of this relative size is rounding, not a mistake.
ROUNDING = 1e-10


def real_array(value: Any, name: str, *, nan: bool = False, inf: bool = False) -> Array:
    """Return a float copy of `value`, refusing complex and, by default, non-finite entries."""
    try:
        array = np.array(value.toarray() if scipy.sparse.issparse(value) else value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths. Make it rectangular.") from None
    if array.dtype.kind == "c":
        if array.imag.any():
            raise ValueError(f"{name} has complex entries. Give a real matrix.")
        array = array.real
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not {type(value).__name__}.")
    array = array.astype(float)
    if not np.isfinite(array).all():
        for allowed, test, word in ((nan, np.isnan, "NaN"), (inf, np.isinf, "an infinite entry")):
            if not allowed and test(array).any():
                where = np.argwhere(test(np.atleast_1d(array)))[0].tolist()
                raise ValueError(f"{name} has {word} at {where}. Give finite numbers.")
    return array


def real_matrix(value: Any, name: str, shape: tuple[int, int], why: str, **allow: bool) -> Array:
    """Return `value` as a matrix of the given shape; `why` explains that shape to the user.

    A number or a flat list is accepted where only one reading fits.
    """
    matrix = real_array(value, name, **allow)
    if matrix.ndim < 2 and matrix.size == math.prod(shape) and min(shape) <= 1:
        return matrix.reshape(shape)
    if matrix.shape != shape:
        cure = " Transpose it." if matrix.shape == shape[::-1] else ""
        raise ValueError(f"{name} has shape {matrix.shape}, but {why}: it needs {shape}.{cure}")
    return matrix


def definite_matrix(value: Any, name: str, size: int, why: str, *, strict: bool) -> Array:
    """Return a symmetric matrix that is positive definite (`strict`) or semidefinite.

    A number stands for that multiple of the identity.
    """
    matrix = real_array(value, name)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(size)
    matrix = real_matrix(matrix, name, (size, size), why)
    # With a unit diagonal, the tests do not depend on the units of the signals.
    scale = np.sqrt(np.where(matrix.diagonal() == 0, 1.0, abs(matrix.diagonal())))
    unit = matrix / np.outer(scale, scale)
    if abs(unit - unit.T).max(initial=0) > ROUNDING:
        raise ValueError(f"{name} is not symmetric. Pass ({name} + {name}.T) / 2.")
    if np.linalg.eigvalsh(unit).min(initial=1) < (ROUNDING**1.5 if strict else -ROUNDING):
        raise ValueError(
            f"{name} must be positive {'definite' if strict else 'semidefinite'}, but its least "
            f"eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}. Raise its diagonal."
        )
    return (matrix + matrix.T) / 2


def whole_number(value: Any, name: str, least: int) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def real_number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if not math.isfinite(value) or (positive and float(value) <= 0):
        raise ValueError(f"{name} must be finite{' and positive' * positive}, not {value}.")
    return float(value)


def read_only(array: Array) -> Array:
    """Return a copy that cannot be changed in place, for the fields of immutable results."""
    array = np.array(array, dtype=float)
    array.flags.writeable = False
    return array
