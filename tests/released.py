"""What a user sees of a stored object, as plain numbers, through public names only.

Each write.py in tests/data records this under its release, and test_released.py compares.
"""

import dataclasses

import control as ct
import numpy as np

import softoolbox as sof

POINT = 0.3 + 0.9j  # where responses are taken


def shown(thing):
    """Return the values that an object shows, in a form that JSON holds."""
    match thing:
        case sof.Design():
            info = thing.info
            names = [field.name for field in dataclasses.fields(info)]
            own = _attributes(thing, "gamma", "gain", "parameters", "K", "CL", "certificate")
            return own | {"info": _attributes(info, *names)}
        case sof.Certificate():
            return _attributes(thing, "bound", "gain", "feedthrough") | {"proved": thing.verify()}
        case sof.Attempt():
            return _attributes(thing, "gain", "goals", "K", "CL")
        case sof.UncertainStateSpace():
            weights = np.arange(1.0, len(thing.vertices) + 1)
            members = [thing.nominal, thing.at(weights / weights.sum()), *thing.vertices]
            return _system(thing) | {"members": [shown(member(POINT)) for member in members]}
        case ct.LTI():
            return _system(thing)
        case ct.InputOutputSystem():
            return _system(thing) | {"blocks": list(thing.blocks)}
        case dict():
            return {name: shown(value) for name, value in thing.items()}
        case list() | tuple():
            return [shown(item) for item in thing]
        case np.ndarray() | np.generic():
            return shown(thing.tolist())
        case complex():
            return [thing.real, thing.imag]
        case float() if not np.isfinite(thing):
            return repr(thing)
        case _ if dataclasses.is_dataclass(thing):
            names = [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
            return {"class": type(thing).__name__} | _attributes(thing, *names)
    return thing


def _attributes(thing, *names):
    return {name: shown(getattr(thing, name)) for name in names}


def _system(system):
    return _attributes(system, "dt", "input_labels", "output_labels") | {
        "response": shown(system(POINT))
    }
