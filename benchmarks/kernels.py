"""Time `systune` with and without the compiled kernels, on the diagrams of diagrams.py.

Each design runs in a process of its own, so any cost of a first call is counted.
"""

import importlib
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np


def names() -> list[str]:
    if importlib.import_module("softoolbox.numerics.compiled").KERNELS is None:
        sys.exit("The kernels are not built. Install a C++ compiler, and then the package again.")
    return list(importlib.import_module("diagrams").CASES)


def tuned(name: str, has_kernels: bool) -> tuple[float, float, float]:
    """Return gamma, and the CPU seconds of the design and of the whole process."""
    if not has_kernels:
        sys.modules["softoolbox.numerics._kernels"] = None  # which makes its import fail
    sof, diagrams = map(importlib.import_module, ("softoolbox", "diagrams"))
    case, began = diagrams.CASES[name](), time.process_time()
    gamma = sof.systune(case.model, case.soft, case.hard).gamma
    return gamma, time.process_time() - began, time.process_time()


def main() -> None:
    totals = np.zeros((2, 3))
    print("diagram: gamma with and without the kernels, seconds with and without")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name in names():
            totals += (rows := np.array(list(pool.map(tuned, [name] * 2, [True, False]))))
            print("{}: {:.5g} {:.5g}, {:.2f} {:.2f}".format(name, *rows.T.ravel()), flush=True)
    _, design, process = totals[0] / totals[1]
    print(f"time with the kernels over that without: design {design:.2f}, process {process:.2f}")


if __name__ == "__main__":
    main()
