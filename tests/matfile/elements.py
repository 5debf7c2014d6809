"""Write the elements of version 5 by hand, to make files that no ordinary writer would."""

import struct
import zlib

HEADER = b"MATLAB 5.0 MAT-file".ljust(116) + bytes(8) + b"\0\1IM"
CELL, STRUCT, CHAR, SPARSE, DOUBLE = 1, 2, 4, 5, 6


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def integers(*values):
    return element(5, struct.pack(f"<{len(values)}i", *values))


def array(kind, shape, contents=b"", name=b""):
    head = element(6, struct.pack("<II", kind, 0)) + integers(*shape) + element(1, name)
    return element(14, head + contents)


def number(value, name=b""):
    return array(DOUBLE, (1, 1), element(9, struct.pack("<d", value)), name)


def nested(depth, name):
    """Return a number within `depth` cells. The inner sizes are wrong, and no reader minds."""
    return array(CELL, (1, 1), array(CELL, (1, 1)) * (depth - 1) + number(1), name)


def compressed(variable):
    packed = zlib.compress(variable)
    return struct.pack("<II", 15, len(packed)) + packed
