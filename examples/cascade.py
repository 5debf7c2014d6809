"""A flow loop inside a temperature loop. The inner one is shaped with the outer one open."""

import control as ct
import matplotlib.pyplot as plt

import softoolbox as sof
from softoolbox import goal

s = ct.tf("s")
valve, tank = 1.5 / (2 * s + 1) / (0.3 * s + 1), 4 / (20 * s + 1) / (5 * s + 1)
inner = sof.feedback(valve * sof.tunable("Cq", sof.PID("PI")), sof.point("flow"))
outer = sof.feedback(tank * inner * sof.tunable("Ct", sof.PID("PI")), sof.point("temperature"))

design = sof.systune(
    outer.named("r", "y"),
    soft=[
        goal.LoopShape("flow", 1, 0.2, openings="temperature"),
        goal.StepTracking("r", "y", 8, gap=0.4),
    ],
    hard=goal.Margins("temperature", 6, 45),
)
print(design)
design.plot()
plt.show()
