"""Numerical tools that know arrays only, and nothing of plants or goals."""
