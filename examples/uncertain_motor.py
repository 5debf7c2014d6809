"""Tune the position loop of a DC motor whose load, resistance and drive are uncertain."""

import control as ct
import matplotlib.pyplot as plt

import softoolbox as sof
from softoolbox import goal

s = ct.tf("s")
J = sof.ureal("J", 0.02, percent=30)  # inertia
R = sof.ureal("R", 2, range=(1.8, 2.6))  # resistance, which rises with the temperature
L, Km, friction = 0.05, 0.5, 0.2
motor = sof.ss(
    [[0, 1, 0], [0, -friction / J, Km / J], [0, -Km / L, -R / L]], [0, 0, 1 / L], [1, 0, 0]
)

parts = [
    (motor * sof.delay(0.005)).named("volts", "angle"),
    sof.tunable("C", sof.PID("PD", Tf=0.01)).named("error", "volts"),
    sof.sumblk("error = target - angle"),
]
loop = sof.connect(parts, "target", "angle")

design = sof.systune(
    loop,
    soft=goal.Tracking("target", "angle", response_time=0.35, peak_error=1.3),
    hard=[goal.Margins("volts", 6, 45), goal.Gain("target", "volts", 60)],
)
print(design)
print("The certificate verifies:", design.certificate.verify())
print(sof.diskmargin(design.CL, "volts"))

design.plot()
sof.plot_samples(design.CL, "step", grid=1)
plt.show()
