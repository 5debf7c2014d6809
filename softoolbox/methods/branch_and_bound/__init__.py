"""The global method: branch and bound over the box of parameters, with a proof of both sides."""
