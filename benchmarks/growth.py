"""How time and memory grow with states, vertices, parameters and workers, on chains of masses.

states     a certain plant of 30 to 350 states, each size in a process of its own
polytopes  2 to 64 vertices, 4 to 30 states, and boxes of six parameters, over the nominal design
workers    two workers against one, on a short and a long design
startup    `import softoolbox` against `import control`
"""

import argparse
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import control as ct
import numpy as np

import softoolbox as sof


def chain(springs: np.ndarray, inverse_masses: np.ndarray | float = 1.0) -> ct.StateSpace:
    """Masses in a row, tied to a wall. Two of them are pushed, and their speeds are measured."""
    count = len(springs)
    stretch = np.eye(count) - np.eye(count, k=-1)
    inertia = np.diag(np.broadcast_to(inverse_masses, count))
    stiffness, damping = (
        stretch.T @ np.diag(springs) @ stretch,
        0.05 * (np.eye(count) + stretch.T @ stretch),
    )
    A = np.block([[0 * stretch, np.eye(count)], [-inertia @ stiffness, -inertia @ damping]])
    forces, speeds = np.vstack([0 * stretch, inertia]), np.eye(count, 2 * count, count)
    ends = [0, count - 1]
    C1 = np.vstack([np.eye(1, 2 * count, count - 1), np.zeros((2, 2 * count))])
    B1, D12 = forces[:, [count // 2]], np.eye(3, 2, -1)
    return sof.plant(A=A, B1=B1, B2=forces[:, ends], C1=C1, C2=speeds[ends], D12=D12)


def timed(call: Callable[[], sof.Design]) -> tuple[sof.Design, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def one_size(name: str, states: int) -> tuple[float, float, float]:
    """Return the seconds, and the process's peak memory in MiB before and after."""
    function = getattr(sof, name)
    function(chain(np.ones(2)), starts=1)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    _, seconds = timed(lambda: function(chain(np.full(states // 2, states / 4))))
    return seconds, before, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def states() -> None:
    sizes = np.array([30, 60, 120, 200, 300, 350])
    for name in ("sofhinf", "sofh2"):
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            seconds, before, peak = np.array(list(pool.map(one_size, [name] * len(sizes), sizes))).T
        for row in zip(sizes, seconds, peak, strict=True):
            print(name, "states={} seconds={:.2f} peak_MiB={:.0f}".format(*row))
        for label, values in (("time", seconds), ("added memory", np.maximum(peak - before, 1))):
            power = np.polyfit(np.log(sizes[:-1]), np.log(values[:-1]), 1)[0]
            print(f"{name}: from 30 to 300 states, {label} grows as n^{power:.2f}", flush=True)


def polytopes() -> None:
    def report(label: str, P: sof.UncertainStateSpace) -> None:
        _, nominal = timed(lambda: sof.sofhinf(P.nominal))
        design, robust = timed(lambda: sof.sofhinf(P))
        gap = 100 * (design.gamma / design.info.achieved - 1)
        print(
            f"{label}: seconds={robust:.1f} over_nominal={robust / nominal:.0f} gap={gap:.2f}%",
            flush=True,
        )

    def cloud(vertices: int, states: int) -> sof.UncertainStateSpace:
        springs = np.random.default_rng(0).uniform(0.7, 1.3, (vertices, states // 2))
        return sof.UncertainStateSpace([chain(each) for each in springs])

    def affine(k0, k1, k2, k3, gain, sensor):
        P = chain(np.array([k0, k1, k2, k3]))
        return ct.ss(P.A, P.B * [1, gain, 1], P.C * np.c_[[1, 1, 1, 1, sensor]], P.D)

    def interacting(k0, k1, k2, m0, m1, m2):
        return chain(np.array([k0, k1, k2, 1]), np.array([m0, m1, m2, 1]))

    def labelled(build):
        names = build.__code__.co_varnames[:6]
        P = sof.UncertainStateSpace.from_parameters(build, **dict.fromkeys(names, (0.8, 1.2)))
        model = chain(np.ones(4))
        return P.to_ss(inputs=model.input_labels, outputs=model.output_labels)

    report("box of 6 independent parameters, 8 states", labelled(affine))
    report("box of 6 parameters that multiply, 8 states", labelled(interacting))
    for vertices in (2, 4, 8, 16, 32, 64):
        report(f"vertices={vertices} states=8", cloud(vertices, 8))
    for count in (4, 10, 20, 30):
        report(f"vertices=4 states={count}", cloud(4, count))


def workers() -> None:
    P = chain(np.full(20, 10.0))
    sof.sofhinf(P, starts=8, n_jobs=2)  # starts the workers, which joblib then keeps
    for starts in (200, 1000):
        pairs = [[sof.sofhinf(P, starts=starts, n_jobs=n) for n in (1, 2)] for _ in range(3)]
        ratios = sorted(round(one.info.seconds / two.info.seconds, 2) for one, two in pairs)
        same = all((one.gain == two.gain).all() for one, two in pairs)
        seconds = pairs[0][0].info.seconds
        print(f"starts={starts} seconds={seconds:.1f} speedups={ratios} same={same}", flush=True)


def startup() -> None:
    def seconds(module: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        return time.perf_counter() - start

    ours, theirs = np.median(
        [(seconds("softoolbox"), seconds("control")) for _ in range(9)], axis=0
    )
    print(f"import softoolbox over import control: {ours / theirs:.2f}")


if __name__ == "__main__":
    measures = {each.__name__: each for each in (states, polytopes, workers, startup)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measure", choices=measures)
    measures[parser.parse_args().measure]()
