"""H2 static output feedback by coordinate descent, in continuous time.

Peaucelle and Arzelier, "An efficient numerical solution for H2 static output feedback synthesis",
European Control Conference 2001. A state feedback Ks and an output feedback K = F^-1 R share one
Lyapunov matrix P. The condition is an LMI when Ks is fixed, and also when F and R are.
"""
