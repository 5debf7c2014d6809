"""The default method: optimise the gain itself, from many starts."""
