"""Polytopes and boxes of systems, and the algebra that keeps their uncertainty."""
