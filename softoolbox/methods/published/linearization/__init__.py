"""Fixed-order and structured controllers for several goals, by linearising the inverse.

Han and Skelton, "An LMI optimization approach for structured linear controllers", IEEE Conference
on Decision and Control 2003. The conditions on a controller are LMIs but for one X^-1. Its tangent
lies under it, so putting the tangent in its place gives an LMI that implies the true condition and
still admits the last iterate. The paper is in discrete time; the continuous form is derived here.
"""
