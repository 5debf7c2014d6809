"""Catch python-control building a plain system from the centroid of an uncertain one.

No override can catch ``tf * usys`` or ``control.append(g, usys)``, but they all read ``usys.A``.
"""

import sys
import warnings

# python-control's functions and methods that make a new system out of the ones they are given.
BUILDERS = {
    *("__add__", "__radd__", "__sub__", "__rsub__", "__mul__", "__rmul__", "__truediv__"),
    *("append", "augw", "connect", "feedback", "interconnect", "lft", "parallel", "series"),
    *("ss", "ss2tf", "tf", "similarity_transform", "canonical_form"),
    *("balanced_reduction", "model_reduction"),
}


def warn_if_building() -> None:
    """Warn if the read of A that calls this comes from one of those, called by the user."""
    frame, called, depth = sys._getframe(2), "", 3
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("control."):
        frame, called, depth = frame.f_back, frame.f_code.co_name, depth + 1
    if called in BUILDERS:
        warnings.warn(
            f"python-control's {called} sees only the centroid of an UncertainStateSpace, so its "
            "result has lost the uncertainty. Use usys.apply(function) to keep it, or pass "
            "usys.nominal if the centroid is what you want.",
            stacklevel=depth,
        )
