"""Check that a certificate is well formed, before any of its inequalities is looked at.

The inequalities imply a claim only for data of the shape that they assume: a polynomial with no
terms is definite, and poles left of +2 are not stable. Each function here takes one kind of record,
trusts nothing about it, and raises `Malformed` at the first field that is out of order.
"""
