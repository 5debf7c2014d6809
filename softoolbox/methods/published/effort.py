"""What inequalities cost to solve, judged from their sizes alone so that runs repeat exactly."""

from __future__ import annotations

from collections.abc import Sequence

# Work is counted in operations of one interior-point step; a whole solve does about 4e8 of them a
# second. These are about a minute for one solve, and the same for a search with default options.
MOST_WORK = 2.5e10
SEARCH_WORK = 2.5e10
# What CVXPY spends on each inequality, however small.
OVERHEAD = 2e6


def triangle(size: int) -> int:
    """Return the number of free entries in a symmetric matrix."""
    return size * (size + 1) // 2


def work(rows: Sequence[int], unknowns: int) -> float:
    """Return the work of inequalities with these numbers of rows, in so many scalar unknowns.

    Clarabel factors a dense block with one row for each free entry of an inequality.
    """
    return sum(OVERHEAD + triangle(size) * (triangle(size) + unknowns) ** 2 for size in rows)


def affordable(each: float, least: int, most: int) -> int:
    """Return how many solves, of `each` work, a search with default options makes."""
    return min(max(int(SEARCH_WORK / each), least), most)
