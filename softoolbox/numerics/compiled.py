"""Hand the calls on small matrices to compiled kernels, where the install has built them.

A step of the search is some hundred NumPy calls on matrices of a few rows, and each call takes far
longer than its arithmetic. So the busiest functions have a twin in kernels/kernels.cpp. The Python
function is the definition, and takes every call that its twin declines.
"""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import TypeVar, TypeVarTuple

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


def _load() -> ModuleType | None:
    try:
        return importlib.import_module("softoolbox.numerics._kernels")
    except ImportError:
        return None


KERNELS = _load()


def compiled(function: Callable[[*Arguments], Result]) -> Callable[[*Arguments], Result]:
    """Try the kernel of the same name first. It returns None for large or singular matrices."""
    if KERNELS is None:
        return function
    kernel = getattr(KERNELS, function.__name__.lstrip("_"))

    @functools.wraps(function)
    def either(*arguments: *Arguments) -> Result:
        result = kernel(*arguments)
        return function(*arguments) if result is None else result

    return either
