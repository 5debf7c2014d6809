"""The time and the width of the brackets of `wcgain` and `robstab`, on loops of 20 states.

real     1 to 20 real parameters, with the time over that of the design for the nominal plant
complex  one to four full complex blocks, against Slycot's ab13md on a dense grid
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
import scipy.linalg
import scipy.optimize
from slycot import ab13md

import softoolbox as sof

MASSES = 10
COUNTS = (1, 2, 4, 8, 12, 16, 20)


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def chain(count: int) -> sof.Model:
    """Lightly damped masses in a row. Springs and masses take turns to be uncertain, by 15%."""
    values = [sof.ureal(f"p{i}", 1, percent=15) if i < count else 1.0 for i in range(2 * MASSES)]
    springs, inertia = sof.append(*values[::2]), sof.append(*(1 / m for m in values[1::2]))
    I = np.eye(MASSES)
    stretch, ends = I - np.eye(MASSES, k=-1), I[[0, -1]]
    motion = ct.ss(np.eye(2 * MASSES, k=MASSES), np.vstack([0 * I, I]), np.eye(2 * MASSES), 0)
    forces = stretch.T * springs * np.hstack([stretch, 0 * I])
    forces += 0.05 * np.hstack([0 * I, I + stretch.T @ stretch])
    states = sof.feedback(motion * inertia, forces) * np.vstack([I[MASSES // 2], ends]).T
    return weighted(np.hstack([np.zeros((3, MASSES)), np.vstack([I[MASSES // 3], ends])]) * states)


def weighted(G: sof.Model) -> sof.Model:
    """Return the plant whose z is G's first output and its last two inputs, and y the others."""
    return np.eye(5)[:, [0, 3, 4]] * G + np.eye(5, 3) * [0, 1, 1]


def modal(inputs: int, outputs: int, seed: int) -> ct.StateSpace:
    """Ten modes over two decades, damped by 5% to 15%, in dense coordinates."""
    rng = np.random.default_rng(seed)
    rates, dampings = 10 ** rng.uniform(-1, 1, 10), rng.uniform(0.05, 0.15, 10)
    modes = (w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(rates, dampings, strict=True))
    root, Q = np.sqrt(rates.repeat(2)), np.linalg.qr(rng.normal(size=(20, 20)))[0]
    B, C = rng.normal(size=(20, inputs)) * root[:, None], rng.normal(size=(outputs, 20)) * root
    return ct.ss(Q @ scipy.linalg.block_diag(*modes) @ Q.T, Q @ B, C @ Q.T, 0)


def dense(count: int) -> sof.Model:
    """Each parameter moves every mode. Together they are as large as a small gain allows."""
    M = modal(count + 3, count + 3, count)
    size = 1 / ct.linfnorm(M[:count, :count])[0]
    blocks = sof.append(*(sof.ureal(f"p{i}", 0, plusminus=size) for i in range(count)))
    return weighted(blocks.lft(M, count, count))


def width(bracket: Any) -> str:
    return f"{100 * (bracket.upper / bracket.lower - 1):.1f}%" if bracket.lower else "open"


def real() -> None:
    # The loops are closed with fixed gains, since a nominal design need not be robustly stable.
    for build, K in ((chain, -0.5 * np.eye(2)), (dense, np.zeros((2, 2)))):
        for count in COUNTS:
            P = build(count)
            _, nominal = timed(sof.sofhinf, P.nominal, 2, 2)
            loop = P.lft(ct.ss([], [], [], K))
            gain, seconds = timed(sof.wcgain, loop)
            margin, more = timed(lambda model: sof.robstab(model).margin, loop)
            print(
                f"{build.__name__} parameters={count} nominal_seconds={nominal:.1f}",
                f"wcgain: width={width(gain)} over_nominal={seconds / nominal:.1f}",
                f"robstab: width={width(margin)} over_nominal={more / nominal:.1f}",
                f"true={gain.certificate.verify() and margin.certificate.verify()}",
                flush=True,
            )


def least_divisor(responses: np.ndarray, rows: slice) -> float:
    """Return what these rows must be divided by for ab13md to show mu <= 1 at every frequency."""
    sizes = np.full(responses.shape[1] // 2, 2)

    def excess(divisor: float, M: np.ndarray) -> float:
        M = M.copy()
        M[rows] /= divisor
        return -1.0 if np.linalg.norm(M, 2) < 1 else ab13md(M, sizes, sizes)[0] - 1

    least = 1e-3
    for M in responses[np.argsort(-np.linalg.norm(responses, 2, axis=(1, 2)))]:
        if excess(least, M) > 0:
            least = scipy.optimize.brentq(excess, least, 1e3, (M,), rtol=1e-6)
    return least


def by_slycot(M: ct.StateSpace) -> tuple[float, float]:
    """Return the margin and the worst gain that ab13md shows on a grid."""
    responses = M(1j * np.geomspace(0.05, 20, 3000)).transpose(2, 0, 1)
    mu = least_divisor(responses[:, :-2, :-2], slice(None))
    return 1 / mu, least_divisor(responses, slice(-2, None))


def full_blocks() -> None:
    for count in range(1, 5):
        M, n = modal(2 * count + 2, 2 * count + 2, count), 2 * count
        M = M * (0.7 / ct.linfnorm(M[:n, :n])[0])
        loop = sof.append(*(sof.ultidyn(f"d{i}", (2, 2)) for i in range(count))).lft(M, n, n)
        gain, seconds = timed(sof.wcgain, loop)
        margin, more = timed(lambda model: sof.robstab(model).margin, loop)
        their_margin, their_gain = by_slycot(M)
        print(
            f"blocks={count}",
            f"wcgain: width={width(gain)} seconds={seconds:.1f}",
            f"above_ab13md={100 * (gain.upper / their_gain - 1):.2f}%",
            f"robstab: width={width(margin)} seconds={more:.1f}",
            f"under_ab13md={100 * (1 - margin.lower / their_margin):.2f}%",
            f"true={gain.certificate.verify() and margin.certificate.verify()}",
            flush=True,
        )


if __name__ == "__main__":
    measures = {"real": real, "complex": full_blocks}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measure", choices=measures)
    measures[parser.parse_args().measure]()
