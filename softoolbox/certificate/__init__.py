"""The checker, and nothing else: what a proof is made of, and how it is confirmed."""
