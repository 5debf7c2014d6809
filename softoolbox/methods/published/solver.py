"""Solve matrix inequalities with Clarabel, and believe an answer only once it has been checked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from softoolbox.methods.published.blocks import He, Matrix, Scalar
from softoolbox.methods.published.search import Stop
from softoolbox.numerics.process_settings import ignored_warnings
from softoolbox.problem.method import Deadline

# "> 0" is posed as ">= margin I" on data scaled to about one. The first margin is just above the
# solver's accuracy and costs a bound nothing; the others serve where it ends less accurately.
MARGINS = (3e-8, 1e-6, 3e-5)


class Program:
    """Minimise `cost` subject to each of `positive` being positive definite.

    `also` holds constraints that need not be strict. CVXPY compiles the program once, so solve it
    again with new values of its Parameters where only those change.
    """

    def __init__(self, cost: Scalar, positive: Sequence[Matrix], also: Sequence[Any] = ()) -> None:
        self._positive = positive
        self._margin = cp.Parameter(nonneg=True)
        strict = [M >> self._margin * np.eye(M.shape[0]) for M in positive]
        self._problem = cp.Problem(cp.Minimize(cost), [*strict, *also])

    def solve(self, deadline: Deadline, margins: Sequence[float] = MARGINS) -> bool:
        """Say whether the unknowns now hold values at which every inequality is strict."""
        for margin in margins:
            if not self.estimate(deadline, margin):
                return False
            if all(map(is_positive, self._positive)):
                return True
        return False

    def estimate(self, deadline: Deadline, margin: float = MARGINS[0]) -> bool:
        """Say whether the solver gave any point: for a result that is checked in other ways."""
        Stop.at(deadline)
        self._margin.value = margin
        try:
            # CVXPY warns of inaccuracy, which the checks settle, and of slow compilation.
            with ignored_warnings("cvxpy", __name__):
                self._problem.solve(
                    cp.CLARABEL,
                    warm_start=False,
                    accept_unknown=True,
                    max_threads=1,
                    time_limit=max(deadline.remaining, 0.0),
                )
        except BaseException as error:
            if not _is_breakdown(error):
                raise
            return False
        if self._problem.status == cp.USER_LIMIT:
            Stop.at(deadline)
        values = [unknown.value for unknown in self._problem.variables()]
        return all(value is not None and np.isfinite(value).all() for value in values)


class Feasibility(Program):
    """Satisfy inequalities by as wide a margin as `also` and `widest` allow.

    Asked for a tiny margin, a solver calls infeasible inequalities solved. This program always has
    a solution, and the sign of `margin` gives the answer.
    """

    def __init__(
        self, positive: Sequence[Matrix], also: Sequence[Any] = (), widest: float = 1.0
    ) -> None:
        self.margin = cp.Variable()
        self._wanted = positive
        wide = [M >> self.margin * np.eye(M.shape[0]) for M in positive]
        super().__init__(-self.margin, [], [*wide, self.margin <= widest, *also])

    def solve(self, deadline: Deadline, margins: Sequence[float] = ()) -> bool:
        return self.estimate(deadline) and all(map(is_positive, self._wanted))


def is_positive(M: Matrix) -> bool:
    """Say whether a matrix is positive definite at the present values of its unknowns."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(He(getattr(M, "value", M)))).all())
    except np.linalg.LinAlgError:
        return False


def _is_breakdown(error: BaseException) -> bool:
    # A panic in Clarabel's Rust code is a BaseException of a class that cannot be imported.
    return isinstance(error, cp.SolverError) or type(error).__name__ == "PanicException"
