"""Two PI loops for a coupled two-by-two process whose valve gains are known to 20% only."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import softoolbox as sof


def process(valve1, valve2):
    A = [[-0.2, 0.05], [0.08, -0.1]]
    B = np.array([[0.4, 0.1], [-0.05, 0.3]]) * [valve1, valve2]
    return ct.ss(A, B, np.eye(2), 0)


G = sof.UncertainStateSpace.from_parameters(process, valve1=(0.8, 1.2), valve2=(0.8, 1.2))
P = sof.augw(G, W1=sof.makeweight(100, 0.3, 0.5), W2=1)

design = sof.structured_gain(
    P,
    structure=sof.Decentralized(sof.PID("PI"), sof.PID("PI")),
    minimize=sof.Hinf(outputs="z1"),  # the weighted error
    subject_to=sof.Hinf(outputs="z2") <= 3,  # the effort of the valves
)
print(design)

loops = (G * design.K).feedback(np.eye(2))
for loop in loops.vertices:
    ct.step_response(loop, 30).plot(title="Steps in the set points, at the four corners")
plt.show()
