"""The parts of a design as MATLAB structs, and back. docs/files.md lists the fields.

Each pair of functions is a promise: what one writes, the other must read for ever. Indices in a
file count from 1, and a stack of matrices runs along the last dimension.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from softoolbox.certificate.claims import Claim, Split, Witness
from softoolbox.numerics.checks import Array, read_only
from softoolbox.numerics.domain import Domain, Simplex
from softoolbox.numerics.loop import Loop
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant
from softoolbox.problem.polynomial_family import PolynomialFamily
from softoolbox.problem.problem import Requirement
from softoolbox.problem.region import Poles

Record: TypeAlias = dict[str, Any]

NOTHING = np.zeros((0, 0))


def cell(items: Iterable[Any]) -> Array:
    """Return what is saved as a cell array with one column."""
    return np.fromiter(items, dtype=object)[:, None]


def structs(records: Sequence[Record]) -> Array:
    """Return what is saved as an array of structs, or as [] if there are none."""
    if not records:
        return NOTHING
    array = np.empty(len(records), [(name, object) for name in records[0]])
    for index, record in enumerate(records):
        array[index] = tuple(record.values())
    return array


def each(value: Any) -> list[Record]:
    """Return a loaded array of structs as a list, however many it has."""
    return [value] if isinstance(value, dict) else list(value)


def doubles(numbers: Any) -> Array:
    """Return numbers as MATLAB's usual class, whose arithmetic holds no surprise; None as []."""
    return NOTHING if numbers is None else np.array(numbers, dtype=float)


def number(value: Array) -> float:
    return float(value.item())


def optional(value: Array) -> float | None:
    return number(value) if value.size else None


def integers(value: Array, offset: int = 0) -> tuple[int, ...]:
    entries = value.ravel().tolist()
    if any(entry != int(entry) for entry in entries):
        raise ValueError("a count or an index is not a whole number")
    return tuple(int(entry) + offset for entry in entries)


def whole(value: Array) -> int:
    (count,) = integers(value)
    if count < 0:
        raise ValueError("a count is negative")
    return count


def reals(value: Array) -> Array:
    """Return read-only doubles. Complex numbers are refused, and not cut to their real parts."""
    return read_only(value.astype(float, casting="safe"))


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError("a name or a label is not text")
    return value


def texts(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        raise TypeError("a list of names is not a cell array")
    return tuple(map(text, value))


def table_record(table: Mapping[str, float]) -> Record:
    return {"names": cell(table), "values": doubles(list(table.values()))[:, None]}


def table_from(record: Record) -> dict[str, float]:
    return dict(zip(texts(record["names"]), reals(record["values"]).ravel().tolist(), strict=True))


def _stack_from(value: Array) -> Array:
    # MATLAB drops a last dimension of 1.
    return np.ascontiguousarray(np.moveaxis(np.atleast_3d(value), -1, 0))


def family_record(family: PolynomialFamily) -> Record:
    first, domain = family.net[0], family.domain
    net = [plant.whole.system_matrix for plant in family.net]
    simplices = [
        {
            "size": float(s.size),
            "id": s.identity,
            "names": cell(s.names),
            "values": doubles(s.values),
        }
        for s in domain.simplices
    ]
    return {
        "net": np.stack(net, axis=-1),
        "nstates": float(first.nstates),
        "degrees": doubles(family.degrees),
        "simplices": structs(simplices),
        "corners": doubles(domain.corners) + 1,
        "radius": NOTHING if family.radius is None else family.radius.whole.system_matrix,
        "assumptions": cell(family.assumptions),
    }


def family_from(record: Record, nmeas: int, ncon: int, dt: float) -> PolynomialFamily:
    n = whole(record["nstates"])

    def plant(S: Array) -> Plant:
        return Plant.partition(Loop.from_system_matrix(S, n), nmeas, ncon, dt)

    simplices = tuple(
        Simplex(
            whole(s["size"]),
            text(s["id"]),
            texts(s["names"]),
            tuple(map(tuple, s["values"].tolist())),
        )
        for s in each(record["simplices"])
    )
    corners = tuple(integers(row, -1) for row in record["corners"]) if simplices else ((),)
    return PolynomialFamily(
        tuple(map(plant, _stack_from(record["net"]))),
        Domain(simplices, corners),
        integers(record["degrees"]),
        plant(record["radius"]) if record["radius"].size else None,
        texts(record["assumptions"]),
    )


def claim_record(claim: Claim, families: Sequence[PolynomialFamily]) -> Record:
    requirement, region = claim.requirement, claim.requirement.region
    sides = (
        None if region is None else [region.decay, region.damping, region.max_frequency or np.inf]
    )
    return {
        "label": requirement.label,
        "kind": requirement.kind.value,
        "bound": doubles(claim.bound),
        "cap": doubles(requirement.cap),
        "region": doubles(sides),
        "families": doubles([families.index(family) + 1 for family in requirement.families]),
        "fence": np.array(claim.polygon, dtype=complex),
        "feedthrough": doubles(claim.feedthrough),
        "evidence": structs(
            [n for trees in claim.evidence for tree in trees for n in _nodes(tree)]
        ),
    }


def claim_from(record: Record, families: Mapping[int, PolynomialFamily]) -> Claim:
    own, region = tuple(families[i] for i in integers(record["families"])), None
    if record["region"].size:
        decay, damping, top = record["region"].ravel().tolist()
        region = Poles(decay, damping, None if top == np.inf else top)
    requirement = Requirement(
        Kind(record["kind"]), record["label"], own, optional(record["cap"]), region
    )
    nodes = iter(each(record["evidence"]))
    trees = [_tree_from(root, nodes) for root in nodes]
    count = len(trees) // len(own)
    evidence = tuple(tuple(trees[i : i + count]) for i in range(0, len(trees), count))
    polygon = tuple(map(complex, record["fence"].ravel()))
    return Claim(
        requirement, number(record["bound"]), evidence, polygon, number(record["feedthrough"])
    )


def _nodes(tree: Witness | Split) -> Iterator[Record]:
    """Yield a tree's nodes with each split before its halves, so that a flat list holds it."""
    blank = dict.fromkeys(("split", "net", "degrees", "frame", "polya"), NOTHING)
    if isinstance(tree, Split):
        yield blank | {"split": doubles([tree.i, tree.j]) + 1}
        yield from _nodes(tree.first)
        yield from _nodes(tree.second)
    else:
        yield blank | {
            "net": np.moveaxis(doubles(tree.net), 0, -1),
            "degrees": doubles(tree.degrees),
            "frame": doubles(tree.frame),
            "polya": doubles(tree.polya),
        }


def _tree_from(node: Record | None, rest: Iterator[Record]) -> Witness | Split:
    if node is None:
        raise ValueError("a split lacks one of its halves")
    if node["split"].size:
        i, j = integers(node["split"], -1)
        return Split(i, j, _tree_from(next(rest, None), rest), _tree_from(next(rest, None), rest))
    frame = reals(node["frame"]) if node["frame"].size else None
    polya = tuple(map(integers, node["polya"]))
    return Witness(reals(_stack_from(node["net"])), integers(node["degrees"]), frame, polya)


def details_record(items: Iterable[tuple[str, Any]]) -> Array:
    """Return named values with their Python types, which MATLAB's classes do not tell apart."""
    return structs([{"name": name} | _typed(value) for name, value in items])


def _typed(value: Any) -> Record:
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
    return [(record["name"], _untyped(record)) for record in each(value)]


def _untyped(record: Record) -> Any:
    value = record["value"]
    match record["type"].split():
        case ["dict"]:
            return dict(details_from(value))
        case ["list" | "tuple" as kind]:
            items = [item for _, item in details_from(value)]
            return items if kind == "list" else tuple(items)
        case [dtype, "array"] if np.dtype(dtype).kind in "biufc":
            return value.astype(
                dtype, casting="same_kind" if np.iscomplexobj(value) else "unsafe"
            ).reshape(integers(record["shape"]))
        case ["none"]:
            return None
        case ["str"]:
            return value
    return {"bool": bool, "int": int, "float": float, "complex": complex}[record["type"]](
        value.item()
    )
