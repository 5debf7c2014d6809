"""The published methods: one folder a paper, over one solver layer.

A paper's `options` load with the package. Its algorithms load on first use, because they import
CVXPY.
"""
