"""Static H-infinity loop shaping in continuous time: the alpha sweep and cone complementarity.

Prempain, "A comparison of two algorithms for the static H-infinity loop shaping problem", IFAC
World Congress 2005. A static gain has a cost under g exactly when R > 0 and S = R^-1 satisfy
`output_condition` and `input_condition`. Cone complementarity drives S towards R^-1. The sweep
replaces the first condition by a stronger one in R, which leaves an LMI.
"""
