"""A PI and a notch for a drive with a torsional resonance. The notch is a formula in realp."""

import control as ct
import matplotlib.pyplot as plt

import softoolbox as sof
from softoolbox import goal

s = ct.tf("s")
drive = 50 / (s + 5) * 90**2 / (s**2 + 2 * 0.02 * 90 * s + 90**2)

w = sof.realp("w", 60, lower=10, upper=300)
depth = sof.realp("depth", 0.1, lower=0, upper=1)
width = sof.realp("width", 0.5, lower=0.05, upper=1)
notch = sof.tf([1, 2 * depth * w, w**2], [1, 2 * width * w, w**2])

loop = sof.feedback(drive * sof.point("torque") * notch * sof.tunable("C", sof.PID("PI")))
design = sof.systune(
    loop.named("r", "speed"),
    soft=goal.Tracking("r", "speed", 0.12, peak_error=1.3),
    hard=goal.Margins("torque", 6, 45),
)
print(design)
design.plot()
plt.show()
