"""A static gain for an unstable VTOL helicopter.

One sensor, the vertical speed, drives the two pitch controls.
"""

import control as ct
import numpy as np

import softoolbox as sof

P = sof.plant(
    A=[
        [-0.0366, 0.0271, 0.0188, -0.4555],
        [0.0482, -1.01, 0.0024, -4.0208],
        [0.1002, 0.3681, -0.707, 1.42],
        [0, 0, 1, 0],
    ],
    B1=np.eye(4),  # a disturbance on every state
    B2=[[0.4422, 0.1761], [3.5446, -7.5922], [-5.52, 4.49], [0, 0]],
    C1=np.eye(6, 4),  # z holds the states and then the controls
    D12=np.eye(6, 2, -4),
    C2=[[0, 1, 0, 0]],
)

K, CL, gamma, info = design = sof.sofhinf(P, nmeas=1, ncon=2)
print(design)
print("\ncertificate verified:", design.certificate.verify())
print(f"no controller of any order gets under {design.lower_bound:.4f}")

print("\nafter an initial pitch of 0.1:\n    time   pitch  vertical speed")
response = ct.initial_response(CL, np.linspace(0, 30, 301), [0, 0, 0, 0.1])
for time, state in zip(response.time[::50], response.states.T[::50], strict=True):
    print(f"{time:8.0f}{state[3]:8.4f}{state[1]:16.4f}")
