"""Change one field, at any depth, of a certificate or of the variables of a file."""

import dataclasses

import numpy as np
import scipy.io

from softoolbox.problem.kinds import Kind
from tests.support import ROOT

FOLDER = ROOT / "tests" / "data" / "release-0.1"


def raw_variables(path):
    return {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}


def parts(value):
    """Return the fields or the items of a container, by their keys. A matrix has none."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, tuple):
        return value._asdict() if hasattr(value, "_fields") else dict(enumerate(value))
    if isinstance(value, np.void):
        return {name: value[name] for name in value.dtype.names}
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return dict(np.ndenumerate(value))
    return value if isinstance(value, dict) else {}


def places(value, above=()):
    """Yield the path of keys to every field."""
    for key, part in parts(value).items():
        yield (*above, key)
        yield from places(part, (*above, key))


def at(value, place):
    for key in place:
        value = parts(value)[key]
    return value


def changed_at(value, place, change):
    """Return a copy in which the field at `place` is ``change(field)``."""
    if not place:
        return change(value)
    key, *rest = place
    new = changed_at(
        value[key] if isinstance(value, np.ndarray) else parts(value)[key], rest, change
    )
    if dataclasses.is_dataclass(value):
        # Build it as unpickling does, past any check in its constructor.
        copy = object.__new__(type(value))
        vars(copy).update(parts(value) | {key: new})
        return copy
    if isinstance(value, tuple):
        items = (parts(value) | {key: new}).values()
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    copy = value.copy()
    copy[key] = new
    return copy


def variants(value, rng):
    """Return other values for a field: near ones, far ones, and ones of the wrong sort."""
    kinds = list(Kind)
    wrong = [None, "text", (), 1j, np.nan]
    if isinstance(value, str):
        return [*wrong, *kinds, "hinf"]
    if isinstance(value, tuple) and not hasattr(value, "_fields"):
        return [*wrong, value[1:], value[:-1], value[::-1], value + value[-1:], (0,), ((9,),)]
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return [np.zeros((0, 0)), 1.0, "text", "Hinf()", "H2()", "Poles()", "Kp", *map(str, kinds)]
    if isinstance(value, np.ndarray):
        shapes = [value.T, value[..., 1:], value[..., ::-1], np.concatenate([value, value], -1)]
        if value.dtype.hasobject:
            return [*shapes, 1.0, "text"]
        if not value.size:
            return [*shapes, 1.0, 100.0, np.array([[1.0, 2.0]]), np.array([[0, 0, np.inf]]), "text"]
        one = np.arange(value.size).reshape(value.shape) == rng.integers(value.size)
        entries = [np.where(one, x, value) for x in (np.nan, np.inf, 1e9, -1.0, 0.0, 1j)]
        shifted = [value + size * one for size in (1e-6, -1e-3, 1.0, -1.0)]
        scaled = [np.zeros_like(value), *(value * x for x in (-1, 0.5, 0.99, 1.01, 2))]
        return [*shapes, *entries, *shifted, *scaled, "x"]
    if isinstance(value, int | float | complex):
        near = [value * x for x in (-1, 0.5, 0.99, 1.01, 2)] + [value + 1, value - 1]
        return [*wrong, *near, 0, 10**9, np.inf, -np.inf]
    return [*wrong, 0.0, 1.0, 100.0]
