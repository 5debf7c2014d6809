"""A third-order controller for an active suspension whose actuator is only roughly known.

This is mu synthesis with a fixed structure. The figures are after the quarter-car
example in MATLAB's manual.
"""

import control as ct
import matplotlib.pyplot as plt

import softoolbox as sof

s = ct.tf("s")
body, wheel, damper, spring, tyre = 300, 60, 1000, 16_000, 190_000
lift = [-spring / body, -damper / body, spring / body, damper / body]
hop = [spring / wheel, damper / wheel, -(spring + tyre) / wheel, -damper / wheel]
car = ct.ss(
    [[0, 1, 0, 0], lift, [0, 0, 0, 1], hop],
    [[0, 0], [0, 1e3 / body], [0, 0], [tyre / wheel, -1e3 / wheel]],
    [[1, 0, -1, 0], lift],
    [[0, 0], [0, 1e3 / body]],
    inputs=["road", "force"],
    outputs=["stroke", "acceleration"],
)

# The actuator is known to 40% at low frequency, and not at all above 15 rad/s.
error = sof.makeweight(0.4, 15, 3) * sof.ultidyn("actuator")
parts = [
    car,
    ((1 + error) / (s / 60 + 1)).named("u", "force"),
    sof.Model(0.8 * (s + 50) / (s + 500)).named("u", "effort"),
    sof.Model(1.25 * (s / 150 + 1) / (s / 0.45 + 1)).named("acceleration", "comfort"),
    sof.Model(12.5 * (s / 80 + 1) / (s / 8 + 1)).named("stroke", "handling"),
    sof.sumblk("road = 0.07 * bump"),
    sof.sumblk("y1 = stroke + 0.01 * n1"),
    sof.sumblk("y2 = acceleration + 0.5 * n2"),
]
P = sof.connect(parts, ["bump", "n1", "n2", "u"], ["effort", "comfort", "handling", "y1", "y2"])

design = sof.sofhinf(P, nmeas=2, ncon=1, order=3, starts=2)
print(design)
print(sof.robstab(design.CL).margin)

sof.plot_samples(design.CL["comfort", "bump"])
plt.show()
