"""A PID for a process with a lag and a delay, tuned against mixed-sensitivity weights."""

import control as ct
import matplotlib.pyplot as plt

import softoolbox as sof

G = ct.tf(2, [10, 1]) * ct.tf(1, [2, 1]) * ct.tf(*ct.pade(1, 2))

# A gamma under 1 means: a bandwidth of 0.15, a peak in S under 2, and a modest gain on noise.
P = sof.augw(G, W1=sof.makeweight(1000, 0.15, 0.5), W2=0.05)
design = sof.structured_gain(P, structure=sof.PID())
print(design)

# augw measures the error, so K goes into an ordinary negative-feedback loop as it is.
ct.step_response(ct.feedback(G * design.K, 1), 40).plot(title="A step in the set point")
plt.show()
