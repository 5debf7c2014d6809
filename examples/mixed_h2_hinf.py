"""What robustness costs in noise: the least H2 norm under ever tighter caps on H-infinity."""

import softoolbox as sof

# Example B of Han and Skelton (2003). z holds (x2, u) for H2, and (x1 + x2, u) for H-infinity.
P = sof.plant(
    A=[[2, 0], [1, 0.5]],
    B1=[[0, 0], [1, 0]],
    B2=[1, 0],
    C1=[[0, 1], [0, 0], [1, 1], [0, 0]],
    D12=[0, 1, 0, 1],
    C2=[1, 0],
    D21=[0, 1],
    dt=1,
)
noise, robustness = sof.H2(outputs=[0, 1]), sof.Hinf(outputs=[2, 3])

for cap in (10, 8, 7, 6):
    try:
        design = sof.structured_gain(P, minimize=noise, subject_to=robustness <= cap)
    except sof.NoSolutionFound as failure:
        print(f"cap {cap}: {failure}")
    else:
        print(f"cap {cap}: H2 under {design.gamma:.4f} with K = {design.gain[0, 0]:.4f}")

print(sof.structured_gain(P, minimize=noise, subject_to=robustness <= 6, order=1))
