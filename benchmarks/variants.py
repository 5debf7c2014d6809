"""The default call against a long search, on sampled, masked, dynamic and random plants."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import control as ct
import numpy as np
from problems import read_problems

import softoolbox as sof

LONG = 100  # starts, from another seed


def cases(plants: Path) -> Iterator[tuple[str, str, ct.StateSpace, tuple[int, int], dict]]:
    rng = np.random.default_rng(0)
    small = [p for p in read_problems(plants) if p.cost != "ncf" and len(p.plant.A) <= 8]
    for index in rng.permutation(len(small))[:48].reshape(4, -1).T:
        for variant, problem in zip(
            ("sampled", "masked", "order 1", "order 2"), (small[i] for i in index), strict=True
        ):
            P, (ncon, nmeas), options = problem.plant.statespace(), problem.plant.gain_shape, {}
            if variant == "sampled":
                P = P.sample(0.3 / max(abs(P.poles()).max(), 1))
            elif variant == "masked":
                options["structure"] = (rng.random((ncon, nmeas)) < 0.6) | np.eye(
                    ncon, nmeas, dtype=bool
                )
            else:
                options["order"] = int(variant[-1])
            yield f"{variant} {problem.name}", problem.cost, P, (nmeas, ncon), options
    for index in range(12):
        n = rng.integers(3, 9)
        A, B, C = (
            rng.normal(size=(n, n)) - 0.5 * n**0.5 * np.eye(n),
            rng.normal(size=(n, 4)),
            rng.normal(size=(6, n)),
        )
        D = np.zeros((6, 4))
        D[1:3, 2:] = np.eye(2)
        yield f"random {index}", ("hinf", "h2")[index % 2], ct.ss(A, B, C, D), (3, 2), {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", type=Path, help="the folder of COMPleib's .mat files")
    hits = []
    for name, cost, P, sizes, options in cases(parser.parse_args().plants):
        values = []
        for effort in ({}, {"starts": LONG, "seed": 1}):
            try:
                values.append(getattr(sof, f"sof{cost}")(P, *sizes, **options, **effort).gamma)
            except sof.DesignError:
                values.append(np.inf)
        default, long = values
        # Where the infimum is zero, both searches stop at some negligible cost.
        hits.append(default <= max(1.01 * long, 1e-4))
        print(f"{name} {cost}: {default:.6g} {long:.6g}", *["MISS"] * (not hits[-1]), flush=True)
    print(f"cases={len(hits)} within_one_percent={np.mean(hits):.3f}")


if __name__ == "__main__":
    main()
