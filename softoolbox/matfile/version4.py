"""Read version 4: a row of matrices, each after a header of five integers and a name."""

from __future__ import annotations

import struct
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from softoolbox.matfile import text
from softoolbox.matfile.allowance import Allowance, extent
from softoolbox.numerics.checks import Array

HEADER_BYTES = 20
PRECISIONS = ("f8", "f4", "i4", "i2", "u2", "u1")
FULL, TEXT, SPARSE = range(3)
# The header's first number, in decimal digits: byte order, 0, precision, form.
TYPES = {
    struct.pack(f"{order}i", 1000 * machine + 10 * precision + form): (order, dtype, form)
    for machine, order in enumerate("<>")
    for precision, dtype in enumerate(PRECISIONS)
    for form in (FULL, TEXT, SPARSE)
}


def read(data: bytes, names: Collection[str] | None) -> dict[str, Any]:
    """Return the variables, with None for those that `names` leaves out."""
    variables: dict[str, Any] = {}
    try:
        for name, value in _variables(data, names):
            variables[name] = value
    except (ValueError, EOFError, struct.error):
        if names is None or not set(names) <= variables.keys():
            raise
    return variables


def _variables(data: bytes, names: Collection[str] | None) -> Iterator[tuple[str, Any]]:
    allowance, position = Allowance(), 0
    while position < len(data):
        if (code := data[position : position + 4]) not in TYPES:
            raise ValueError("a matrix has no known type")
        order, dtype, form = TYPES[code]
        nrows, ncolumns, is_complex, length = struct.unpack_from(f"{order}4I", data, position + 4)
        start, count = position + HEADER_BYTES + length, nrows * ncolumns * (1 + bool(is_complex))
        name = data[start - length : start].rstrip(b"\0").decode("latin-1")
        position = start + count * np.dtype(dtype).itemsize
        if position > len(data) or not name:
            raise EOFError("a matrix lacks its name or some of its numbers")
        allowance.take(arrays=1)
        if names is not None and name not in names:
            yield name, None
            continue
        allowance.take(8 * count, arrays=0 if count else extent((nrows, ncolumns)))
        numbers = np.frombuffer(data, order + dtype, count, start).astype(float)
        if is_complex:
            numbers = numbers.reshape(2, -1).T.copy().view(complex)
        yield name, _value(numbers.reshape((nrows, ncolumns), order="F"), form, allowance)


def _value(matrix: Array, form: int, allowance: Allowance) -> Any:
    if form == TEXT:
        units = matrix.ravel("F")
        if units.max(initial=0) > 255:
            return text.rows(units.astype(np.uint16), matrix.shape, allowance)
        # Octave writes the bytes of UTF-8, and the others Latin-1.
        rows = text.rows(units.astype(np.uint8), matrix.shape, allowance)
        is_utf8 = not any("\N{REPLACEMENT CHARACTER}" in row for row in rows)
        return rows if is_utf8 else text.rows(units.astype(np.uint16), matrix.shape, allowance)
    if form == SPARSE:  # a row (i, j, real, imaginary) for each entry, and then the shape
        i, j = matrix[:, :2].T.astype(np.int64)
        values = matrix[:-1, 2] + 1j * matrix[:-1, 3] if matrix.shape[1] > 3 else matrix[:-1, 2]
        return scipy.sparse.coo_array((values, (i[:-1] - 1, j[:-1] - 1)), shape=(i[-1], j[-1]))
    return matrix
