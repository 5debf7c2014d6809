"""Peaucelle and Arzelier's two H2 examples, from each of the paper's three starts."""

import numpy as np

import softoolbox as sof

oscillator = sof.plant(
    A=[[0, 1], [-1, 0]],
    B1=np.eye(2),
    B2=[[0], [1]],
    C1=[[1, 0], [0, 0]],
    C2=[[0, 1]],
    D12=[[0], [1]],
)
helicopter = sof.plant(
    A=[
        [-0.0366, 0.0271, 0.0188, -0.4555],
        [0.0482, -1.01, 0.0024, -4.0208],
        [0.1002, 0.3681, -0.707, 1.42],
        [0, 0, 1, 0],
    ],
    B1=np.eye(4),
    B2=[[0.4422, 0.1761], [3.5446, -7.5922], [-5.52, 4.49], [0, 0]],
    C1=np.eye(6, 4),
    C2=[[0, 1, 0, 0]],
    D12=np.eye(6, 2, -4),
)

for name, P, printed in [
    ("Levine-Athans", oscillator, 2.4495),
    ("Helicopter", helicopter, 13.3115),
]:
    print(f"{name}: the printed squared H2 norm is {printed}")
    for start in ("stabilizing", "feasible", "optimal"):
        design = sof.sofh2(P, method=sof.CoordinateDescent(start))
        square, K = design.info.method_bound**2, design.gain.ravel().round(4)
        print(f"  from {start:12} {square:8.4f}  K = {K}  ({design.info.stop})")
    print(f"  direct method     {sof.sofh2(P).gamma ** 2:8.4f}")
