"""The checker of proofs in the frequency domain.

Frequency times parameters is covered by cells. No cell holds a pole on the edge of the allowed
region, and one plant has all its poles inside. So all have, since the plants are connected. On each
cell, an expansion of the response with a bound on its remainder then bounds the norm.

Read `form` with `polynomials`, then `edges`, `cells`, `expansion`, `quadratic`, `scalings` and
`anchor`, and last `check`.
"""
