"""Han and Skelton's examples: H2 at a fixed order, and H2 under a cap on the H-infinity norm.

On Example A, Algorithms 3 and 4 take hundreds of steps: add --all for them.
"""

import sys

import numpy as np

import softoolbox as sof

example_a = sof.plant(
    A=[
        [0.8189, 0.0863, 0.09, 0.0813],
        [0.2524, 1.0033, 0.0313, 0.2004],
        [-0.0545, 0.0102, 0.7901, -0.258],
        [-0.1918, -0.1034, 0.1602, 0.8604],
    ],
    B1=np.outer([0.0953, 0.0145, 0.0862, -0.0011], [1, 0, 0]),
    B2=[[0.0045, 0.0044], [0.1001, 0.01], [0.0003, -0.0136], [-0.0051, 0.0936]],
    C1=np.outer([1, 0, 0], [1, 0, -1, 0]),
    C2=[[1, 0, 0, 0], [0, 0, 1, 0]],
    D12=np.eye(3, 2, -1),
    D21=np.eye(2, 3, 1),
    dt=1,
)
example_b = sof.plant(
    A=[[2, 0], [1, 0.5]],
    B1=[[0, 0], [1, 0]],
    B2=[[1], [0]],
    C1=[[0, 1], [0, 0]],
    C2=[[1, 0]],
    D12=[[0], [1]],
    D21=[[0, 1]],
    dt=1,
)
capped = {"subject_to": sof.Hinf() <= 7}

CASES = [
    ("A, order 0, Algorithm 1", example_a, {}, "eliminated", 0.5178),
    ("A, order 0, Algorithm 3", example_a, {}, "joint", 0.5261),
    ("A, order 0, Algorithm 4", example_a, {}, "inverse", 0.52),
    ("A, order 1, Algorithm 1", example_a, {"order": 1}, "eliminated", 0.3513),
    ("B, Algorithm 3", example_b, capped, "joint", 4.1196),
    ("B, Algorithm 4", example_b, capped, "inverse", 4.1196),
]

for label, P, keywords, algorithm, printed in CASES:
    if P is example_a and algorithm != "eliminated" and "--all" not in sys.argv:
        continue
    info = sof.sofh2(P, **keywords, method=sof.Linearization(algorithm)).info
    print(
        f"{label:24} printed {printed:<6}  reproduced {info.method_bound:.5f} in "
        f"{len(info.history):3} steps  direct {sof.sofh2(P, **keywords).gamma:.5f}"
    )
