"""Change settings that belong to the whole process, from any number of threads at once.

The libraries' own context managers save a setting on entry and restore it on exit. Where two
threads overlap, the first to leave takes the setting from the other, and the last puts back a
value that was never the user's. Here the first to enter changes it and the last restores it.
"""

from __future__ import annotations

import contextlib
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cache, partial

from flint import ctx
from threadpoolctl import ThreadpoolController

# Bits in the midpoint of each ball. The product of two doubles is exact.
PRECISION = 128


class _SharedSetting:
    """A change that stays in force for as long as any thread holds it.

    Where holders need different levels of it, `adjust` is given the highest.
    """

    def __init__(
        self,
        change: Callable[[], AbstractContextManager[object]],
        adjust: Callable[[int], None] = lambda level: None,
    ) -> None:
        self._change, self._adjust = change, adjust
        self._undo = contextlib.ExitStack()
        self._levels: list[int] = []
        self._lock = threading.Lock()
        if hasattr(os, "register_at_fork"):  # a forked worker must not inherit a lock that is held
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def held(self, level: int = 0) -> Iterator[None]:
        with self._lock:
            if not self._levels:
                self._undo.enter_context(self._change())
            self._levels.append(level)
            self._adjust(max(self._levels))
        try:
            yield
        finally:
            with self._lock:
                self._levels.remove(level)
                if self._levels:
                    self._adjust(max(self._levels))
                else:
                    self._undo.close()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes longer than an easy design


@contextlib.contextmanager
def _ignoring(modules: tuple[str, ...]) -> Iterator[None]:
    """Add one filter and remove only that, so that filters added meanwhile are kept."""
    pattern = rf"({'|'.join(map(re.escape, modules))})(\.|$)"
    filters, added = warnings.filters, ("ignore", None, Warning, re.compile(pattern), 0)
    warnings.filterwarnings("ignore", module=pattern)
    try:
        yield
    finally:
        # Another thread's `catch_warnings` may have swapped the list for a copy.
        for each in (filters, warnings.filters):
            if isinstance(each, list) and added in each:
                each.remove(added)


_PRECISION = _SharedSetting(lambda: ctx.workprec(PRECISION), partial(setattr, ctx, "prec"))
_ONE_BLAS_THREAD = _SharedSetting(lambda: _thread_pools().limit(limits=1, user_api="blas"))
_IGNORED: dict[tuple[str, ...], _SharedSetting] = {}


def ball_precision(bits: int = PRECISION) -> AbstractContextManager[None]:
    """Do ball arithmetic with this many bits, or with more while another holder needs more."""
    return _PRECISION.held(bits)


def one_blas_thread() -> AbstractContextManager[None]:
    """Limit BLAS to one thread."""
    return _ONE_BLAS_THREAD.held()


def ignored_warnings(*modules: str) -> AbstractContextManager[None]:
    """Ignore the warnings that are attributed to these modules and packages, and no others.

    A library may attribute a warning to its caller, so name the calling module as well.
    """
    if modules not in _IGNORED:
        _IGNORED.setdefault(modules, _SharedSetting(partial(_ignoring, modules)))
    return _IGNORED[modules].held()


def warn_caller(message: str) -> None:
    """Warn, and attribute that to the line that called into the package."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("softoolbox."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, stacklevel=depth)
