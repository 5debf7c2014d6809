"""Values of any plain type, such as `Info.details`. MATLAB's classes do not tell them apart."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from softoolbox.numerics.checks import Array
from softoolbox.results.saved.records import NOTHING, Record, array, doubles, each, structs, text


def details_record(items: Iterable[tuple[str, Any]]) -> Array:
    """Return named values, each with its type."""
    return structs([{"name": name} | typed(value) for name, value in items])


def typed(value: Any) -> Record:
    """Return a value with its type."""
    shape = None
    if isinstance(value, np.generic):
        value = value.item()
    kind = type(value).__name__
    if isinstance(value, dict):
        kind, value = "dict", details_record(value.items())
    elif isinstance(value, list | tuple):
        kind = "list" if isinstance(value, list) else "tuple"
        value = details_record(("", item) for item in value)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        kind, shape = f"{value.dtype.name} array", value.shape
    elif value is None:
        kind, value = "none", NOTHING
    elif not isinstance(value, int | float | complex | str):
        raise TypeError(f"info.details holds a {kind}, which a .mat file cannot.")
    return {"type": kind, "shape": doubles(shape), "value": value}


def details_from(value: Any) -> list[tuple[str, Any]]:
    return [(text(record["name"]), untyped(record)) for record in each(value)]


def untyped(record: Record) -> Any:
    """Return the value that `typed` was given."""
    value = record["value"]
    match record["type"].split():
        case ["dict"]:
            return dict(details_from(value))
        case ["list" | "tuple" as kind]:
            items = [item for _, item in details_from(value)]
            return items if kind == "list" else tuple(items)
        case [dtype, "array"]:
            return array(value, dtype, record["shape"])
        case ["none"]:
            return None
        case ["str"]:
            return text(value)
    return {"bool": bool, "int": int, "float": float, "complex": complex}[record["type"]](
        value.item()
    )
