"""The published methods: one module a paper, over one solver layer.

`options`, `coverage`, `effort` and `search` load with the package. The rest load on first use,
because they import CVXPY.
"""
