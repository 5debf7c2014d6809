"""A PID with set-point weights, which rejects a load and yet follows a step without overshoot."""

import control as ct
import matplotlib.pyplot as plt

import softoolbox as sof
from softoolbox import goal

parts = [
    ct.tf(1, [1, 3, 3, 1], inputs="v", outputs="y"),
    sof.tunable("C", sof.PID2(Tf=0.1)).named(["r", "y"], "u"),
    sof.sumblk("v = u + load"),
]
design = sof.systune(
    sof.connect(parts, ["r", "load"], "y"),
    soft=[goal.StepTracking("r", "y", 1.2, overshoot=2), goal.StepRejection("load", "y", 0.3, 10)],
    hard=goal.Margins("u", 6, 45),
)
print(design)
design.plot()

plt.figure()
ct.step_response(design.CL.nominal, 20).plot(title="Steps in the set point and in the load")
plt.show()
