"""What a user builds, and its reduction to a problem: systems, weights, structures and goals."""
