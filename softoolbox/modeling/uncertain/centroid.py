"""Catch python-control making something from the centroid of an uncertain system.

No override can catch ``tf * usys`` or ``control.append(g, usys)``, but they all read its matrices.
"""

import sys
import warnings

# What only looks at the centroid, as documented: these modules of python-control, and these names.
LOOKING_MODULES = {
    *("control.freqplot", "control.lti", "control.margins", "control.nichols", "control.pzmap"),
    *("control.rlocus", "control.sisotool", "control.sysnorm", "control.timeresp"),
}
LOOKING_FUNCTIONS = {
    *("__call__", "horner", "slycot_laub", "freqresp", "dcgain", "poles", "zeros", "linfnorm"),
    *("dynamics", "output", "input_output_response", "ctrb", "obsv", "gram", "hsvd"),
    *("hankel_singular_values", "ispassive", "ssdata", "_repr_latex_", "_repr_eval_", "iosys_repr"),
}


def warn_if_building() -> None:
    """Warn if the read of a matrix that calls this comes from any other part of python-control."""
    frame, module, called, depth = sys._getframe(2), "", "", 3
    while frame.f_back and (name := frame.f_globals.get("__name__", "")).startswith("control."):
        frame, module, called, depth = frame.f_back, name, frame.f_code.co_name, depth + 1
    if called and not (module in LOOKING_MODULES or called in LOOKING_FUNCTIONS):
        warnings.warn(
            f"python-control's {called} sees only the centroid of an UncertainStateSpace, so its "
            "result has lost the uncertainty. Use usys.apply(function) to keep it, or pass "
            "usys.nominal if the centroid is what you want.",
            stacklevel=depth,
        )
