"""Score the toolbox on COMPleib: how good its gains are, and how fast it finds them.

quality  the default call; a hit is a cost at or under the problem's target
speed    CPU time to reach the target, certificate included, beside baseline.py in the same run
full     the default call at the plant's own order, against its lower bound and the static design
"""

import argparse
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import baseline
import control as ct
import numpy as np
from matplotlib.figure import Figure
from problems import HERE, Plant, Problem, norm, read_problems
from threadpoolctl import threadpool_limits

import softoolbox as sof

SMALL = 60  # states
FULL_ORDER = 20  # the most states for a controller of the plant's order
SHIFT = 0.02  # seconds added to both times of a ratio, so that trivial problems do not decide it


def toolbox(problem: Problem, **options):
    plant = problem.plant
    ncon, nmeas = plant.gain_shape
    options["order"] = problem.order
    try:
        if problem.cost == "ncf":
            return sof.loopsyn_static(ct.ss(plant.A, plant.B2, plant.C2, 0), n_jobs=1, **options)
        design = sof.sofh2 if problem.cost == "h2" else sof.sofhinf
        return design(plant.statespace(), nmeas, ncon, n_jobs=1, **options)
    except sof.DesignError:
        return None


def judge(problem: Problem, K: np.ndarray | None) -> float:
    return np.inf if K is None else norm(problem.generalized, K, problem.cost)


def audit(problem: Problem, result) -> tuple[float, bool]:
    """The true cost of a design, and whether what it claims holds and is within 1% of that."""
    if result is None:
        return np.inf, True
    value = judge(problem, result.gain)
    tight = result.gamma <= 1.01 * max(value, problem.target / 100)
    true = value <= result.gamma * (1 + 1e-5) + problem.target * 1e-6
    return value, bool(true and tight and result.certificate.verify())


def in_other_units(problem: Problem, rng: np.random.Generator) -> Problem:
    """Rescale states, controls, measurements and time by 1e-3 to 1e3, keeping the cost."""
    A, B1, B2, C1, C2, D11, D12, D21 = replace(problem, order=0).generalized
    x, u, y, t = (10 ** rng.uniform(-3, 3, size) for size in (len(A), B2.shape[1], len(C2), 1))
    x, y, w = x[:, None], y[:, None], t**-0.5 if problem.cost == "h2" else 1
    dynamics = t * x * A / x.T, t * x * B1 * w, t * x * B2 * u, C1 / x.T, y * C2 / x.T
    plant = Plant(*dynamics, D11 * w, D12 * u, y * D21 * w)
    return replace(problem, plant=plant, cost=problem.cost.replace("ncf", "hinf"))


def disturbed(problem: Problem, rng: np.random.Generator) -> Problem:
    """Change each entry of the plant by about 30%, which makes a problem nothing was tuned on."""
    plant = Plant(*(M * rng.lognormal(0, 0.3, M.shape) for M in problem.plant))
    return replace(problem, plant=plant, hifoo=np.nan)


def retargeted(problem: Problem) -> Problem:
    """Set the target from a long search with another seed, or from the baseline if it is better."""
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        ours = toolbox(problem, starts=40, seed=77, time_limit=20)
        theirs = baseline.design(problem.generalized, problem.cost, 5)
        best = min(judge(problem, None if ours is None else ours.gain), judge(problem, theirs))
    return replace(problem, best_known=best, target=max(1.01 * best, 1e-3))


def timed(call: Callable, *args, **options):
    start = time.process_time()
    return call(*args, **options), time.process_time() - start


def quality(problems: list[Problem], cap: float, seeds: list[int]) -> dict[str, float]:
    rows = []
    print("plant cost: value target hifoo baseline, seconds baseline-seconds")
    for problem in problems:
        K, their_seconds = timed(baseline.design, problem.generalized, problem.cost, cap)
        theirs = judge(problem, K)
        for seed in seeds:
            result, seconds = timed(toolbox, problem, seed=seed)
            value, sound = audit(problem, result)
            hit = value <= problem.target
            rows.append((hit, theirs <= problem.target, not sound, seconds, their_seconds))
            print(
                f"{problem.label}: {value:.6g} {problem.target:.6g} {problem.hifoo:.6g}"
                f" {theirs:.6g}, {seconds:.2f} {their_seconds:.2f}",
                *[f"MISS with seed {seed}"] * (not hit),
                *["UNSOUND"] * (not sound),
                *[f"BEATS {problem.best_known:.6g}"] * bool(value < 0.999 * problem.best_known),
                flush=True,
            )
    hits, their_hits, unsound, seconds, their_seconds = np.array(rows, float).T
    return {
        "hit_rate": hits.mean(),
        "least_hit_rate": hits.reshape(-1, len(seeds)).mean(axis=0).min(),
        "baseline_hit_rate": their_hits.mean(),
        "unsound": unsound.sum(),
        "time_over_baseline": seconds.sum() / their_seconds.sum(),
    }


def speed(problems: list[Problem], cap: float, profile: Path | None) -> dict[str, float]:
    times, unsound = [], 0
    print("plant cost: seconds baseline-seconds (a miss counts as the cap)")
    for problem in problems:
        target = problem.target
        result, ours = timed(toolbox, problem, target=target, time_limit=cap)
        K, theirs = timed(baseline.design, problem.generalized, problem.cost, cap, target)
        value, sound = audit(problem, result)
        unsound += not sound
        ours = ours if value <= target else max(ours, cap)
        theirs = min(theirs, cap) if judge(problem, K) <= target else cap
        times.append((ours, theirs))
        print(f"{problem.label}: {ours:.3f} {theirs:.3f}", flush=True)
    ours, theirs = np.array(times).T
    if profile:
        draw_profile({"softoolbox": ours, "BFGS baseline": theirs}, cap, profile)
    return {
        "total_speedup": theirs.sum() / ours.sum(),
        "typical_speedup": np.exp(np.log((theirs + SHIFT) / (ours + SHIFT)).mean()),
        "unsound": unsound,
    }


def full_order(problems: list[Problem]) -> dict[str, float]:
    rows = []
    print("plant cost: gamma over lower bound, seconds static-seconds")
    for static in problems:
        problem = replace(static, order=len(static.plant.A))
        if problem.cost == "ncf" or problem.order > FULL_ORDER:
            continue
        result, seconds = timed(toolbox, problem)
        if result is not None and not result.lower_bound > 0:
            continue
        ratio = np.inf if result is None else result.gamma / result.lower_bound
        rows.append((ratio, not audit(problem, result)[1], seconds, timed(toolbox, static)[1]))
        print(f"{problem.label}: {ratio:.4f}, {seconds:.2f} {rows[-1][3]:.2f}", flush=True)
    ratios, unsound, seconds, static_seconds = np.array(rows, float).T
    return {
        "with_a_bound": len(rows),
        "within_one_percent": np.mean(ratios <= 1.01),
        "unsound": unsound.sum(),
        "time_over_static": seconds.sum() / static_seconds.sum(),
    }


def draw_profile(times: dict[str, np.ndarray], cap: float, path: Path) -> None:
    """Draw the share of problems that each solver does within a factor of the faster one's time."""
    fastest = np.min(list(times.values()), axis=0)
    factors = np.geomspace(1, 300, 400)
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, seconds in times.items():
        ratios = np.where(seconds < cap, seconds / fastest, np.inf)
        axes.semilogx(factors, (ratios <= factors[:, None]).mean(axis=1), label=name)
    axes.set(xlabel="time to target, over that of the faster solver", ylabel="share of problems")
    axes.set(xlim=(1, factors[-1]), ylim=(0, 1.02))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measure", choices=["quality", "speed", "full"])
    parser.add_argument("plants", type=Path, help="the folder of COMPleib's .mat files")
    parser.add_argument("--cost", nargs="+", default=["hinf", "h2", "ncf"])
    parser.add_argument("--only", nargs="+", metavar="PLANT")
    parser.add_argument("--large", action="store_true", help=f"the plants above {SMALL} states")
    parser.add_argument("--cap", type=float, help="CPU seconds a problem: 10, or 60 with --large")
    parser.add_argument("--dynamic", action="store_true", help="the controllers with states")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="quality: of the toolbox")
    parser.add_argument("--table", type=Path)
    parser.add_argument(
        "--profile", type=Path, metavar="PNG", help="speed: draw a performance profile"
    )
    parser.add_argument("--units", type=int, metavar="SEED", help="rescale every plant at random")
    parser.add_argument("--disturb", type=int, metavar="SEED", help="change every plant at random")
    args = parser.parse_args()
    table = args.table or HERE / ("dynamic.csv" if args.dynamic else "references.csv")
    problems = [
        problem
        for problem in read_problems(args.plants, table)
        if problem.cost in args.cost
        and (
            problem.name in args.only if args.only else (len(problem.plant.A) > SMALL) == args.large
        )
    ]
    if args.disturb:
        rng = np.random.default_rng(args.disturb)
        with ProcessPoolExecutor() as pool:
            changed = pool.map(retargeted, [disturbed(problem, rng) for problem in problems])
            problems = [problem for problem in changed if problem.target < np.inf]
    if args.units:
        rng = np.random.default_rng(args.units)
        problems = [in_other_units(problem, rng) for problem in problems]
    cap = args.cap or (60 if args.large else 10)
    measure = {
        "quality": partial(quality, cap=cap, seeds=args.seeds),
        "speed": partial(speed, cap=cap, profile=args.profile),
        "full": full_order,
    }[args.measure]
    toolbox(min(problems, key=lambda problem: len(problem.plant.A)), time_limit=1)  # lazy imports
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        figures = measure(problems)
    print(f"problems={len(problems)}", *(f"{name}={value:.3g}" for name, value in figures.items()))


if __name__ == "__main__":
    main()
