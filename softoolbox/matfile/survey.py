"""A program that measures variables of an HDF5 file, and reads every byte that they lead to.

The HDF5 library can crash or loop on a damaged file, so it meets each file here first, in a process
of its own. This file imports nothing of softoolbox, so that it starts quickly. It takes a request
on its standard input and answers on its standard output, both in JSON.
"""

from __future__ import annotations

import contextlib
import faulthandler
import json
import math
import sys
from typing import Any, NamedTuple

import h5py

STALL_SECONDS = 20  # on one node, whose data are within the limit on bytes
SPARE_BYTES = 2**30  # of address space, beyond what the interpreter has at the start
REFERENCED, SUBSYSTEM = "#refs#", "#subsystem#"


class Size(NamedTuple):
    nbytes: int = 0
    nodes: int = 0
    depth: int = 0


class SurveyEnded(Exception):
    """The survey ends with this answer."""


class Survey:
    """The size so far, in which a node counts once for each path that leads to it."""

    def __init__(self, tree: h5py.File, most: Size) -> None:
        self.tree, self.most, self.total = tree, most, Size()
        self.known: dict[Any, Size | None] = {}  # None while the node is being visited

    def add(self, nbytes: int = 0, nodes: int = 0, depth: int = 0) -> None:
        before = self.total
        self.total = Size(before.nbytes + nbytes, before.nodes + nodes, max(before.depth, depth))
        if any(count > most for count, most in zip(self.total, self.most, strict=True)):
            raise SurveyEnded({"size": self.total})

    def visit(self, node: Any, level: int = 1) -> int:
        """Count a node and all that it leads to, and return how deep that is."""
        faulthandler.dump_traceback_later(STALL_SECONDS, exit=True)
        if node.id in self.known:
            if (size := self.known[node.id]) is None:
                raise SurveyEnded({"refused": "it holds a circular reference"})
            self.add(size.nbytes, size.nodes, level + size.depth - 1)
            return size.depth
        self.known[node.id], before = None, self.total
        self.add(nodes=1, depth=level)
        attributes = dict(node.attrs)
        self.add(sum(getattr(value, "nbytes", 0) for value in attributes.values()))
        references = [value for value in attributes.values() if isinstance(value, h5py.Reference)]
        if isinstance(node, h5py.Group):
            children = (member(node, key) for key in node)
        else:
            children = (self.tree[reference] for reference in self.references(node, attributes))
        depth = max((self.visit(child, level + 1) for child in children), default=0) + 1
        for reference in references:
            self.visit(self.tree[reference], level + 1)
        after = self.total
        self.known[node.id] = Size(after.nbytes - before.nbytes, after.nodes - before.nodes, depth)
        return depth

    def references(self, dataset: h5py.Dataset, attributes: dict[str, Any]) -> Any:
        """Count a dataset, read it, and return the references that it holds."""
        if dataset.is_virtual or dataset.external:
            raise SurveyEnded({"refused": "it takes data from another file or a virtual dataset"})
        # mat-io widens complex numbers to doubles, and text to four bytes a character.
        is_text = attributes.get("MATLAB_class") == b"char"
        width = max(dataset.dtype.itemsize, 16 if dataset.dtype.names else 4 * is_text)
        self.add(max(extent(dataset.shape), extent(dataset.chunks or ())) * width)
        if dataset.chunks:
            counts = zip(dataset.shape, dataset.chunks, strict=True)
            self.add(nodes=extent([-(-length // chunk) for length, chunk in counts]) - 1)
        is_cell = h5py.check_dtype(ref=dataset.dtype) is not None
        if is_cell or 0 in dataset.shape:
            self.add(nodes=extent(dataset.shape))
        elif is_text:
            self.add(nodes=dataset.size // dataset.shape[-2:][0] - 1)  # a string for each row
        data = dataset[()]
        if dataset.dtype.hasobject and not is_cell:
            self.add(sum(getattr(part, "nbytes", len(part)) for part in data.flat), data.size)
        if attributes.get("MATLAB_empty"):  # the data are then its dimensions
            self.add(nodes=extent(data.ravel()[:64].tolist()))
        if not is_cell:
            return ()
        self.add(nodes=-data.size)  # each counts again when it is visited
        return data.flat


def extent(shape: Any) -> int:
    return math.prod(max(int(length), 1) for length in shape)


def member(group: h5py.Group, key: str) -> Any:
    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
        raise SurveyEnded({"refused": "it holds a soft or external link"})
    return group[key]


def answer(path: str, names: list[str] | None, most: list[int]) -> dict[str, Any]:
    """Return the variables' names, whether the wanted ones need the subsystem, and any fault."""
    name = None
    try:
        with h5py.File(path, "r") as tree:
            survey = Survey(tree, Size(*most))
            variables = [key for key in tree if key not in (REFERENCED, SUBSYSTEM)]
            for name in variables:
                if names is None or name in names:
                    survey.visit(member(tree, name))
            name = None
            has_objects = SUBSYSTEM in list(tree) and any(
                h5py.h5a.exists(node, b"MATLAB_object_decode") for node in survey.known
            )
            if has_objects:
                survey.visit(member(tree, SUBSYSTEM))
            return {"variables": variables, "has_objects": has_objects, "size": survey.total}
    except SurveyEnded as stop:
        return {"name": name, **stop.args[0]}
    except Exception as error:  # on a damaged file, h5py raises errors of every kind
        return {"name": name, "damaged": str(error) or type(error).__name__}


def limit_memory() -> None:
    """Bound what the library allocates unasked, as for a chunk that inflates beyond its size."""
    with contextlib.suppress(ImportError, OSError, ValueError):  # only Linux has all of this
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with open("/proc/self/statm") as status:
            most = int(status.read().split()[0]) * resource.getpagesize() + SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))


if __name__ == "__main__":
    request = json.load(sys.stdin)
    faulthandler.dump_traceback_later(STALL_SECONDS, exit=True)
    limit_memory()
    json.dump(answer(**request), sys.stdout)
