"""Open a .mat file of any version: see that it is one, whole and not too large, then read it."""

from __future__ import annotations

import contextlib
import importlib
import os
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple, TypeAlias

from softoolbox.model import limits

Path: TypeAlias = str | os.PathLike[str]

HEADER_BYTES = 128
# The tags of versions 5 to 7: a nested array, a zlib stream, and the types of numbers and text.
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# Deflate expands data at most about a thousandfold, so a piece this size inflates to 16 MB.
PIECE_BYTES = 2**14
OCTAVE_SIGNATURES = (b"# Created by Octave", b"Octave-1-", b"\x89HDF", b"\x1f\x8b")


class Contents(NamedTuple):
    """A file's variables as its reader gives them. `skipped` says that objects are left out."""

    variables: dict[str, Any]
    skipped: bool = False


@contextlib.contextmanager
def blamed_on(source: Path) -> Iterator[None]:
    """Put the name of a file or a variable in front of any complaint about what it holds."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{os.fspath(source)}: {error}") from error.__cause__


def needs_extra(path: Path, reason: str = "holds MATLAB objects") -> ImportError:
    return ModuleNotFoundError(
        f"{os.fspath(path)} {reason}, which takes the package mat-io to read. "
        "Install the extra softoolbox[matlab]; in a clone, pip install '.[matlab]'.",
        name="matio",
    )


def read(path: Path) -> Contents:
    """Return the variables of a file. Only objects and version 7.3 need mat-io."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}.")
    if os.path.isdir(path):
        raise ValueError(f"{os.fspath(path)} is a folder. Name a .mat file in it.")
    with open(path, "rb") as file, blamed_on(path), warnings.catch_warnings(action="ignore"):
        limits.FILE_BYTES.check(os.fstat(file.fileno()).st_size, "the file")
        version, has_objects = _identify(file.read(HEADER_BYTES))
        matio = _matio() if has_objects or version == 7.3 else None
        if version == 7.3 and matio is None:
            raise needs_extra(path, "is of version 7.3")
        if version != 4:
            require_small(file, version)
        with _damage_reported():
            variables = _read_plain(file) if matio is None else matio.load_from_mat(os.fspath(path))
            for value in variables.values():
                if isinstance(value, str):  # both readers put their complaint in place of a value
                    raise ValueError(value)
    skipped = has_objects and matio is None
    # SciPy files the objects that it cannot read under "None".
    hidden = ("__globals__", "__function_workspace__", *["None"] * skipped)
    return Contents({k: v for k, v in variables.items() if k not in hidden}, skipped)


def require_small(file: BinaryIO, version: float = 5) -> None:
    """Refuse a file that unpacks to more than the limit, without keeping what it unpacks."""
    with _damage_reported():
        size = _unpacked_hdf5(file) if version == 7.3 else _unpacked_stream(file)
    limits.FILE_BYTES.check(size, "the file, once unpacked,")


def _identify(header: bytes) -> tuple[float, bool]:
    """Return the version (5 stands for 5 to 7), and whether the header points to objects."""
    if header.startswith(OCTAVE_SIGNATURES):
        raise ValueError(
            "not a MATLAB file, though it may be in one of Octave's own formats. "
            "In Octave, save it with `save -v7`."
        )
    if 0 in header[:4]:
        return 4, False
    version = {b"\0\1IM": 5, b"\1\0MI": 5, b"\0\2IM": 7.3, b"\2\0MI": 7.3}.get(header[124:])
    if version is None:
        raise ValueError("not a MATLAB file, or cut short in its header. Save it with `save -v7`.")
    return version, bool(header[116:124].strip(b"\0 "))


def _matio() -> Any:
    try:
        return importlib.import_module("matio")
    except ImportError:
        return None


def _read_plain(file: BinaryIO) -> dict[str, Any]:
    import scipy.io

    file.seek(0)
    variables = scipy.io.loadmat(file)
    return {k: v for k, v in variables.items() if k not in ("__header__", "__version__")}


@contextlib.contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # on a damaged file, the readers raise errors of every kind
        raise ValueError(
            f"truncated, damaged or not a MATLAB file ({error or type(error).__name__}). "
            "Copy or save it again."
        ) from error


def _unpacked_stream(file: BinaryIO) -> int:
    """Count the bytes of the variables of versions 5 to 7, but only until they pass the limit."""
    end, total = file.seek(0, os.SEEK_END), 0
    file.seek(HEADER_BYTES - 2)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    while file.tell() < end:
        kind, size = tag.unpack(file.read(tag.size))
        stop = file.tell() + size
        if stop > end:
            raise EOFError(f"its last variable lacks {stop - end} bytes")
        if kind != COMPRESSED:
            total += size
            _require_known_tags(file, tag, stop)
            continue
        inflater = zlib.decompressobj()
        while piece := file.read(min(PIECE_BYTES, stop - file.tell())):
            total += len(inflater.decompress(piece))
            if total > limits.FILE_BYTES.most:
                return total
    return total


def _require_known_tags(file: BinaryIO, tag: struct.Struct, stop: int) -> None:
    """Go through a variable that has no checksum. An unknown tag would crash SciPy's reader."""
    while file.tell() + tag.size <= stop:
        word, size = tag.unpack(file.read(tag.size))
        short_size, kind = divmod(word, 2**16)  # up to four bytes of data fit in the tag itself
        if kind not in DATA_TYPES and word != MATRIX:
            raise ValueError(f"no data has the type {kind}")
        if not short_size and word != MATRIX:
            file.seek(size + -size % tag.size, os.SEEK_CUR)
    file.seek(stop)


def _unpacked_hdf5(file: BinaryIO) -> int:
    import h5py

    sizes = []
    with h5py.File(file, "r") as tree:
        tree.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
    return sum(sizes)
