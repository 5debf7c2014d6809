"""The long checks of the published methods.

    python benchmarks/published.py table FOLDER    Prempain's table of aircraft plants
    python benchmarks/published.py solved FOLDER   how many plants under 40 states the sweep solves
    python benchmarks/published.py random          stabilisation of random plants

FOLDER holds COMPleib's plants, one .mat file each with the matrices A, B and C.
"""

import argparse
import math
import time
from pathlib import Path

import control as ct
import numpy as np
import scipy.io

import softoolbox as sof

# The printed costs of cone complementarity and of the sweep; infinite where the paper has none.
PRINTED = {
    "AC1": (7.79, 5.08),
    "AC2": (7.79, 5.08),
    "AC3": (10.64, 3.91),
    "AC4": (2.62, 2.18),
    "AC5": (3421, 2930),
    "AC6": (5.12, 3.51),
    "AC7": (4.96, 3.39),
    "AC8": (math.inf, 29.9),
    "AC9": (math.inf, 19.3),
    "AC11": (math.inf, 4.49),
    "AC12": (math.inf, 2.15),
    "AC13": (math.inf, 45.65),
    "AC14": (math.inf, 45.65),
    "AC15": (3.46, 2.93),
    "AC16": (3.42, 2.90),
    "AC17": (1.7, 1.54),
    "AC18": (math.inf, 8000),
}
NOT_STABILIZABLE = ("NN3", "REA4")
# States, controls and measurements of the random plants.
SIZES = ((3, 1, 1), (4, 2, 1), (5, 2, 2), (6, 2, 3), (8, 3, 3), (10, 3, 2))


def read(path):
    data = scipy.io.loadmat(path)
    return ct.ss(*(np.asarray(data[name], float) for name in "ABC"), 0)


def shaped(G, method):
    """Return the design, or None if the method finds none."""
    try:
        return sof.loopsyn_static(G, method=method, progress=False)
    except sof.DesignError:
        return None


def cell(cost):
    return "not run" if cost is None else f"{cost:.5g}" if cost < math.inf else "fails"


def gamma(design):
    return design.gamma if design else math.inf


def table(folder, only):
    print("| plant | printed cone | cone | printed sweep | unrefined | sweep | direct |")
    for name in only or PRINTED:
        G, (printed_cone, printed_sweep) = read(folder / f"{name}.mat"), PRINTED[name]
        sweep, direct = shaped(G, "alpha-sweep"), shaped(G, "direct")
        # On the two largest plants, where the paper's fails, one iteration takes half a minute.
        cone = gamma(shaped(G, "cone-complementarity")) if G.nstates < 20 else None
        # Refinement's costs follow the sweep's own under the same alpha.
        unrefined = min(dict(reversed(sweep.info.history)).values()) if sweep else math.inf
        costs = [printed_cone, cone, printed_sweep, unrefined, gamma(sweep), gamma(direct)]
        print("|", " | ".join([name, *map(cell, costs)]), "|", flush=True)


def solved(folder, only):
    results = []
    for path in sorted(folder.glob("*.mat")):
        G = read(path)
        if (
            G.nstates < 40
            and path.stem not in NOT_STABILIZABLE
            and path.stem in (only or [path.stem])
        ):
            began = time.process_time()
            results.append(cost := gamma(shaped(G, "alpha-sweep")))
            seconds = time.process_time() - began
            print(
                f"{path.stem:8} {G.nstates:3} states {cell(cost):>10} {seconds:6.1f} s", flush=True
            )
    print(f"solved {np.isfinite(results).sum()} of {len(results)}")


def stabilisable(rng, n, nu, ny):
    """Return an unstable plant that a hidden gain stabilises."""
    while True:
        A, B, C, K = (rng.normal(size=shape) for shape in [(n, n), (n, nu), (ny, n), (nu, ny)])
        A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.05, 0.5)) * np.eye(n) + B @ K @ C
        if np.linalg.eigvals(A).real.max() > 0:
            return ct.ss(A, B, C, 0)


def random(count):
    for n, nu, ny in SIZES:
        rng, successes = np.random.default_rng([n, nu, ny]), 0
        for _ in range(count):
            try:
                sof.sofstab(stabilisable(rng, n, nu, ny), ny, nu, method="coordinate-descent")
                successes += 1
            except sof.NoSolutionFound:
                pass
        print(f"{n} states, {nu} controls, {ny} measurements: {successes} of {count}", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("check", choices=["table", "solved", "random"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", metavar="PLANT", help="run just these plants")
    parser.add_argument("--count", type=int, default=50, help="random plants of each size")
    given = parser.parse_args()
    if given.check == "random":
        random(given.count)
    elif given.folder is None:
        parser.error(f"{given.check} needs the folder of the plants")
    else:
        {"table": table, "solved": solved}[given.check](given.folder, given.only)


if __name__ == "__main__":
    main()
