"""Vesely's DC motor, with a guaranteed LQ cost in continuous and in discrete time."""

import control as ct
import numpy as np

import softoolbox as sof

A = [[-4.701, 1, 0], [-8.2986, 0, 0], [1, 0, 0]]
motor = ct.ss(A, [[-0.0721], [15.0218], [0]], [[1, 0, 0], [0, 0, 1]], 0)
continuous = motor, np.diag([2, 1, 2]), 1
discrete = motor.sample(0.1), 0.2, 10

# The printed gains have their signs corrected for u = +K y.
CASES = [
    (
        "A, as it gives the figures",
        continuous,
        sof.RiccatiIteration("paper-figures"),
        [-0.1763, -1.4142],
    ),
    ("Riccati iteration, default", continuous, "riccati-iteration", None),
    ("C", continuous, "guaranteed-cost", None),
    ("D", continuous, sof.GuaranteedCost(alternate=True), None),
    ("direct method", continuous, "direct", None),
    (
        "B, as it gives the figures",
        discrete,
        sof.RiccatiIteration("paper-figures"),
        [0.0312, -0.0675],
    ),
    ("Corollary 4", discrete, sof.RiccatiIteration("projection"), [0.0847, -0.1313]),
    ("E", discrete, sof.RiccatiIteration("iterated-projection"), [0.089, -0.0963]),
    ("Riccati iteration, default", discrete, "riccati-iteration", None),
    ("direct method", discrete, "direct", None),
]

for label, problem, method, printed in CASES:
    design = sof.soflqr(*problem, method=method)
    bound = design.info.method_bound
    print(
        f"{label:27} K = {design.gain.ravel().round(4)!s:18} cost {design.gamma:7.3f}"
        + (f", guaranteed {bound:.3f}" if bound else "")
        + (f", printed K = {printed}" if printed else "")
    )
