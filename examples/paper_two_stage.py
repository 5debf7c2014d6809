"""Agulhari, Oliveira and Peres's polytopes. Add --all for Examples II and III, which are slow."""

import json
import sys
from pathlib import Path

import numpy as np

import softoolbox as sof

DATA = json.loads((Path(__file__).parents[1] / "tests" / "data" / "two-stage.json").read_text())
CASES = [
    ("I, output feedback", "example_1", 17.72, "two-stage"),
    ("I, state feedback", "example_1_state_feedback", 6.64, "two-stage"),
    ("II, from Theorem 1", "example_2", 8.54, sof.TwoStage(gamma1=np.inf, slack="common")),
    ("III", "example_3", 2.67, "two-stage"),
]

for name, key, printed, method in CASES[: None if "--all" in sys.argv else 2]:
    data = DATA[key]
    P = sof.UncertainStateSpace([sof.plant(**vertex, dt=data["dt"]) for vertex in data["vertices"]])
    design = sof.sofhinf(P, method=method)
    print(
        f"Example {name}: printed bound {printed}, reproduced {design.info.method_bound:.3f}, "
        f"worst norm {design.info.achieved:.3f}, direct {sof.sofhinf(P).gamma:.3f}"
    )
    # Stage 1's state feedback depends on the weights of the vertices. Here they are all equal.
    Z, G = (design.info.details[matrix].mean(axis=0) for matrix in "ZG")
    print(f"  K = {design.gain.round(4).tolist()}")
    print(f"  seed at the centre = {(Z @ np.linalg.inv(G)).round(4).tolist()}")
