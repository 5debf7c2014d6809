"""Find Lyapunov matrices: from equations for one plant, and from LMIs over a polytope."""
