"""Prempain's two algorithms for static loop shaping.

The paper's plants are COMPleib's, which is not distributed with this project. Pass a folder with
AC1.mat and the like, each holding A, B and C, to reproduce part of its table. Without one, this
shapes the loop of a small plant instead.
"""

import sys
from pathlib import Path

import control as ct
import scipy.io

import softoolbox as sof

# The printed costs of cone complementarity and of the sweep.
PRINTED = {"AC1": (7.79, 5.08), "AC3": (10.64, 3.91), "AC4": (2.62, 2.18), "AC17": (1.7, 1.54)}
METHODS = {
    "cone complementarity": "cone-complementarity",
    "the paper's sweep": sof.AlphaSweep(refine=False),
    "direct method": "direct",
}


def compare(G, **weights):
    for label, method in METHODS.items():
        design = sof.loopsyn_static(G, **weights, method=method)
        alpha = design.info.details.get("alpha")
        print(f"  {label:22} {design.gamma:.4f}" + (f" at alpha = {alpha:.2f}" if alpha else ""))


if len(sys.argv) > 1 and Path(sys.argv[1]).is_dir():
    for name, (cone, sweep) in PRINTED.items():
        data = scipy.io.loadmat(Path(sys.argv[1]) / f"{name}.mat")
        print(f"{name}: printed {cone} for cone complementarity and {sweep} for the sweep")
        compare(ct.ss(data["A"], data["B"], data["C"], 0))
else:
    print("A motor with a flexible shaft, its angle and speed measured, shaped by a PI weight")
    A = [[0, 1, 0, 0], [-4, -0.4, 4, 0], [0, 0, 0, 1], [4, 0, -4, -1]]
    motor = ct.ss(A, [[0], [0], [0], [1]], [[1, 0, 0, 0], [0, 0, 0, 1]], 0)
    compare(motor, W1=ct.tf([2, 0.2], [1, 0]))
