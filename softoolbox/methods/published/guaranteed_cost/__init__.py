"""Static output feedback with a guaranteed LQ cost: Riccati iterations, and two LMIs in turn.

Vesely, "Static output feedback controller design". P is a guaranteed cost if the loop is stable and
x0' P x0 bounds the cost from every x0. No algorithm here minimises the cost or is sure to converge.
The paper's F is K here, and its state feedback K is Ks.
"""
