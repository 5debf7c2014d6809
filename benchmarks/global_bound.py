"""Run the global method on the problems of COMPleib that have at most 4 gains and 20 states.

Each bound is held against the judge's cost of its own design, and of a separate local search.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import control as ct
import numpy as np
from problems import Problem, norm, read_problems

import softoolbox as sof

MOST_GAINS, MOST_STATES, MAX_GAIN = 4, 20, 20
# The judge's norms are this accurate.
ROUNDING = 1e-7


class Row(NamedTuple):
    """How one problem ended. It `is_sound` if it verifies and no cost that was found beats it."""

    ending: str
    gamma: float
    bound: float
    cells: int
    seconds: float
    local: float
    is_sound: bool


def design(problem: Problem, **options) -> sof.Design:
    plant = problem.plant
    ncon, nmeas = plant.gain_shape
    if problem.cost == "ncf":
        G = ct.ss(plant.A, plant.B2, plant.C2, 0)
        return sof.loopsyn_static(G, max_gain=MAX_GAIN, **options)
    function = sof.sofh2 if problem.cost == "h2" else sof.sofhinf
    return function(plant.statespace(), nmeas, ncon, max_gain=MAX_GAIN, **options)


def local_cost(problem: Problem) -> float:
    try:
        gain = design(problem, seed=1, starts=8).gain
    except sof.NoSolutionFound:
        return np.inf
    return norm(problem.generalized, gain, problem.cost)


def run(problem: Problem, time_limit: float) -> Row:
    local, began = local_cost(problem), time.process_time()
    try:
        found = design(problem, method="global", time_limit=time_limit)
    except sof.DesignError as error:
        seconds, is_proved = time.process_time() - began, isinstance(error, sof.Infeasible)
        if not is_proved:
            return Row("open", np.inf, 0.0, 0, seconds, local, True)
        certificate = error.certificate
        is_sound = local == np.inf and certificate.verify()
        cells = len(certificate.partition.tree)
        return Row("infeasible", np.inf, np.inf, cells, seconds, local, is_sound)
    seconds, gamma, bound = time.process_time() - began, found.gamma, found.global_bound
    least = min(local, norm(problem.generalized, found.gain, problem.cost))
    is_sound = bound <= least * (1 + ROUNDING) and found.certificate.verify()
    ending = "within 1%" if gamma <= 1.01 * bound else "open"
    if "negligible" in found.info.stop:
        ending = "zero"
    return Row(ending, gamma, bound, found.info.details["cells"], seconds, local, is_sound)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", type=Path, help="the folder of COMPleib's .mat files")
    parser.add_argument("--time-limit", type=float, default=120.0, help="seconds for each problem")
    parser.add_argument("--only", nargs="+", default=(), help="names of plants")
    options = parser.parse_args()
    print("plant    cost  gains  ending      gamma        bound        local        cells  seconds")
    rows = []
    for problem in read_problems(options.plants):
        gains = np.prod(problem.plant.gain_shape)
        is_small = gains <= MOST_GAINS and len(problem.plant.A) <= MOST_STATES
        if is_small and (not options.only or problem.name in options.only):
            rows.append(row := run(problem, options.time_limit))
            print(
                f"{problem.name:8} {problem.cost:5} {gains:5}  {row.ending:11} {row.gamma:<12.6g} "
                f"{row.bound:<12.6g} {row.local:<11.6g} {row.cells:6} {row.seconds:8.1f}"
                + "  UNSOUND"
                * (not row.is_sound),
                flush=True,
            )
    print(
        f"closed {sum(row.ending != 'open' for row in rows)} of {len(rows)}, "
        f"unsound {sum(not row.is_sound for row in rows)}, "
        f"median {np.median([row.seconds for row in rows]):.1f} s"
    )


if __name__ == "__main__":
    main()
