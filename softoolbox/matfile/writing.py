"""Write a .mat file that can be read again, and never leave half of one."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import scipy.io

from softoolbox.matfile import container
from softoolbox.matfile.container import Path


def write(path: Path, variables: Mapping[str, Any]) -> None:
    """Write a file of version 7, and replace an existing one only once the new one is complete."""
    with _replacing(path) as file:
        scipy.io.savemat(file, variables, do_compression=True)
        with container.blamed_on(path):
            container.require_small(file)  # or no reader would take it


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` if all goes well."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename != draft:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)
