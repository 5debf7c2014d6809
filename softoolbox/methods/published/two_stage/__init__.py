"""Robust H-infinity static output feedback in two stages, for polytopes in discrete time.

Agulhari, Oliveira and Peres, "Robust H-infinity static output-feedback design for time-invariant
discrete-time polytopic systems from parameter-dependent state-feedback gains". Stage 1 finds a
state feedback Z(a) G(a)^-1 that may depend on the weights a. Stage 2 turns that seed into one
output gain.

Each theorem is written as one matrix polynomial in a. Its coefficients are the paper's sums over
vertices, and the polynomial is positive definite on the polytope if they all are.
"""
