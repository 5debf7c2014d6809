"""Certificates. `certificate`, `inequalities` and `balls` check one; the other modules find one."""
