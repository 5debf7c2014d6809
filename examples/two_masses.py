"""Two masses with an uncertain spring and damper: one gain for all of them, and step responses."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import softoolbox as sof

M1, M2, K2 = 2.0, 1.0, 0.5


def masses(k1, c):
    """Mass 1 hangs on a wall by k1 and is pushed by u; mass 2 hangs on it and is pushed by w."""
    return sof.plant(
        A=[
            [0, 0, 1, 0],
            [0, 0, 0, 1],
            [-(k1 + K2) / M1, K2 / M1, -c / M1, 0],
            [K2 / M2, -K2 / M2, 0, -c / M2],
        ],
        B1=[0, 0, 0, 1 / M2],
        B2=[0, 0, 1 / M1, 0],
        C1=[[0, 1, 0, 0], [0, 0, 0, 0]],  # the position of mass 2, and the force
        D12=[0, 0.3],
        C2=[[1, 0, 0, 0], [0, 0, 1, 0]],  # the position and speed of mass 1
    )


P = sof.UncertainStateSpace.from_parameters(masses, k1=(1, 4), c=(0.1, 0.5))
print("without control:", sof.wcgain(P[:2, 0]))

design = sof.sofhinf(P)
print(design)

time = np.linspace(0, 60, 600)
for open_loop, closed_loop in zip(P.usample(12), design.CL.usample(12), strict=True):
    (before,) = plt.plot(time, ct.step_response(open_loop[0, 0], time).outputs, "0.75")
    (after,) = plt.plot(time, ct.step_response(closed_loop[0, 0], time).outputs, "C0", zorder=3)
plt.legend([before, after], ["open loop", "closed loop"])
plt.gca().set(xlabel="time", ylabel="position of mass 2", title="A step in w, on 12 sampled plants")
plt.show()
