"""A PI whose gains are linear in the level of a tank, tuned at four levels at once."""

import control as ct
import matplotlib.pyplot as plt

import softoolbox as sof
from softoolbox import goal

s = ct.tf("s")
p0, p1, i0, i1 = (sof.realp(name, 0.5) for name in ("p0", "p1", "i0", "i1"))


def loop(level):
    tank = level**0.5 / (4 * level**0.5 * s + 1) / (0.5 * s + 1)
    controller = p0 + p1 * level + (i0 + i1 * level) / s
    return sof.feedback(tank * sof.point("u") * controller).named("r", "y")


design = sof.systune(
    [loop(level) for level in (0.5, 1, 2, 4)],
    soft=goal.StepTracking("r", "y", 1.5, gap=0.25),
    hard=goal.Margins("u", 6, 50),
)
print(design)
design.plot()
plt.show()
