"""Run independent jobs here or on joblib's workers, with the same results either way."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from softoolbox.model.method import Monitor

Result = TypeVar("Result")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes longer than an easy design


@contextlib.contextmanager
def quiet_numerics() -> Iterator[None]:
    """Use one BLAS thread, and let overflow pass in silence, since every result is tested.

    Threads slow small matrices down, and their number would change the rounding.
    """
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


def in_order(
    job: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], n_jobs: int, monitor: Monitor
) -> Iterator[Result]:
    """Yield ``job(*each)`` in order. A job that runs in this process also gets the `monitor`."""
    if n_jobs == 1 or len(arguments) == 1:
        yield from (job(*each, monitor) for each in arguments)
        return
    import joblib

    workers = joblib.Parallel(
        n_jobs, return_as="generator", batch_size=1, pre_dispatch="all", max_nbytes=None
    )
    results = workers(joblib.delayed(_quietly)(job, each) for each in arguments)
    try:
        for result in results:  # noqa: UP028  (`yield from` would close it before the filter is on)
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib warns when a race ends early
            results.close()


def _quietly(job: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with quiet_numerics():
        return job(*arguments)
