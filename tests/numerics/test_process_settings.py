"""Threads leave the settings of the process as they found them."""

import warnings

import flint
import pytest
import threadpoolctl

from softoolbox.numerics.process_settings import ball_precision, ignored_warnings, one_blas_thread


def blas_threads():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def settings():
    return flint.ctx.prec, blas_threads(), list(warnings.filters)


@pytest.fixture(autouse=True)
def _two_blas_threads():
    with threadpoolctl.threadpool_limits(2):
        yield


@pytest.mark.parametrize(
    "setting", [ball_precision, one_blas_thread, lambda: ignored_warnings("cvxpy")]
)
def test_a_setting_lasts_until_its_last_holder_leaves(setting):
    before, first, second = settings(), setting(), setting()
    first.__enter__()
    changed = settings()
    second.__enter__()
    first.__exit__(None, None, None)  # threads leave in any order
    between = settings()
    second.__exit__(None, None, None)
    assert between == changed != before
    assert settings() == before


def test_the_highest_precision_in_use_holds():
    with ball_precision():
        with ball_precision(512), ball_precision(256):
            assert flint.ctx.prec == 512
        assert flint.ctx.prec == 128


def test_an_error_restores_the_settings():
    before = settings()
    with pytest.raises(KeyboardInterrupt), ball_precision(), one_blas_thread():
        raise KeyboardInterrupt
    assert settings() == before


def test_other_warnings_and_filters_are_left_alone():
    with ignored_warnings("cvxpy"):
        warnings.warn_explicit("inaccurate", UserWarning, "problem.py", 1, "cvxpy.problems")
        with pytest.raises(UserWarning, match="the user's"):
            warnings.warn_explicit("the user's", UserWarning, "script.py", 1, "cvxpy_script")
        warnings.filterwarnings("ignore", "added meanwhile")
    warnings.warn("added meanwhile", stacklevel=1)
    with pytest.raises(UserWarning, match="inaccurate"):
        warnings.warn_explicit("inaccurate", UserWarning, "problem.py", 1, "cvxpy.problems")
