"""Floating-point values of goals, with their gradients. Fast, and proof of nothing."""
