"""A small file cannot ask for much memory, depth or time, and a bad variable spoils no other."""

import h5py
import numpy as np
import pytest
import scipy.io

import softoolbox as sof
from softoolbox.numerics import limits
from softoolbox.results.saved.records import cell
from tests.matfile import elements as e
from tests.matfile.test_reading import MatlabOpaque, assert_refused_cheaply, record, written

HUGE = 2**31 - 1
GREEDY = {
    "deep": e.nested(100_000, b"x"),
    "cell": e.array(e.CELL, (20000, 20000), name=b"x"),
    "empty cell": e.array(e.CELL, (HUGE, 0), name=b"x"),
    "empty matrix": e.array(e.DOUBLE, (HUGE, 0), e.element(9, b""), b"x"),
    "no fields": e.array(e.STRUCT, (20000, 20000), e.integers(32) + e.element(1, b""), b"x"),
    "fields": e.array(e.STRUCT, (900, 900), e.integers(2) + e.element(1, b"a\0b\0"), b"x"),
    "blank text": e.array(e.CHAR, (1, HUGE), e.element(16, b""), b"x"),
}


@pytest.mark.parametrize("pack", [bytes, e.compressed])
@pytest.mark.parametrize("kind", GREEDY)
def test_what_a_variable_declares_is_refused_before_it_is_made(kind, pack, path):
    path.write_bytes(e.HEADER + pack(GREEDY[kind]) + pack(e.number(3, b"y")))
    for read in (sof.loadmat, sof.read_plant, sof.load):
        assert_refused_cheaply(read, path, "in x")
    assert sof.loadmat(path, "y") == {"y": 3}


def test_the_deepest_nesting_allowed_is_read(path):
    depth = limits.FILE_DEPTH.most - 1
    path.write_bytes(e.HEADER + e.nested(depth, b"x"))
    value = sof.loadmat(path)["x"]
    for _ in range(depth):
        [value] = value
    assert value == 1
    with pytest.raises(ValueError, match="there is no plant"):
        sof.read_plant(path)


@pytest.mark.parametrize(
    "bad",
    [
        e.compressed(e.array(e.DOUBLE, (1, 1), e.element(99, bytes(8)), b"x")),
        e.compressed(e.number(1, b"x"))[:-1] + b"?",
        e.compressed(b"nonsense"),
        e.array(e.SPARSE, (2, 1), e.integers(7) + e.integers(0, 1) + e.element(9, bytes(8)), b"x"),
    ],
    ids=["type", "checksum", "header", "row index"],
)
def test_a_damaged_variable_does_not_block_the_others(bad, path):
    plant = written(path, {"P": record(A=-1, B=2, C=3)}).read_bytes()[128:]
    path.write_bytes(e.HEADER + bad + plant)
    assert sof.loadmat(path, "P") == {"P": {"A": -1, "B": 2, "C": 3}}
    assert sof.read_plant(path, "P").B == 2
    for names in (None, "x"):
        with pytest.raises(ValueError, match="damaged"):
            sof.loadmat(path, names)


def test_objects_count_towards_the_limits(path, monkeypatch):
    chain = np.eye(1)
    for _ in range(60):
        chain = MatlabOpaque({"next": chain}, "link")
    written(path, {"chain": chain, "y": np.eye(1)}, "7 with objects")
    assert_refused_cheaply(sof.loadmat, path, "levels of nesting")
    assert sof.loadmat(path, "y") == {"y": 1}


def node(tree, name, kind, *data, **options):
    made = tree.create_dataset(name, *data, **options)
    made.attrs["MATLAB_class"] = np.bytes_(kind)
    return made


def cell_of(tree, name, *members):
    return node(tree, name, "cell", data=np.array([[m.ref for m in members]], h5py.ref_dtype))


def repeated(tree):
    matrix = node(tree, "#refs#/m", "double", (2000, 2000), "f8", compression="gzip")
    cell_of(tree, "x", *[matrix] * 60)


def doubling(tree):
    inner = tree["y"]
    for level in range(40):
        inner = cell_of(tree, f"#refs#/level{level}", inner, inner)
    cell_of(tree, "x", inner)


def circular(tree):
    cell = cell_of(tree, "x", tree["y"])
    cell[0, 0] = cell.ref


def linked(tree):
    tree["x"] = h5py.ExternalLink(tree.filename + ".other", "/y")


def stored_elsewhere(tree):
    node(tree, "x", "double", (1, 1), "f8", external=[(tree.filename + ".other", 0, 8)])


def virtual(tree):
    layout = h5py.VirtualLayout((1, 1), "f8")
    layout[:] = h5py.VirtualSource(tree["y"])
    tree.create_virtual_dataset("x", layout)


def falsely_empty(tree):
    node(tree, "x", "cell", data=np.array([20000, 20000], np.uint64)).attrs["MATLAB_empty"] = 1


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (repeated, "bytes, and the limit"),
        (doubling, "HDF5 nodes"),
        (falsely_empty, "HDF5 nodes"),
        (circular, "circular reference"),
        (linked, "external link"),
        (stored_elsewhere, "another file"),
        (virtual, "virtual dataset"),
    ],
)
def test_version_7_3_is_measured_along_its_references(add, message, path):
    with h5py.File(written(path, {"y": np.eye(1)}, "7.3"), "a") as tree:
        add(tree)
    with pytest.raises(ValueError, match=f"file.mat: in x, .*{message}"):
        sof.loadmat(path)
    if add in (repeated, linked):
        assert sof.loadmat(path, "y") == {"y": 1}


def test_too_many_signals_are_refused_before_they_are_named(path):
    wide, Ts = np.zeros((1, 100_000)), np.zeros((1, 1))
    scipy.io.savemat(path, {"A": -1, "B": wide, "C": 1}, do_compression=True)
    assert_refused_cheaply(sof.read_plant, path, "100000 inputs or outputs")
    for kind, data in {
        "ss": {"a": Ts - 1, "b": wide, "c": Ts + 1, "d": wide},
        "zpk": {"z": cell([Ts]), "p": cell([Ts]), "k": wide},
        "tf": {"num": cell([Ts] * 2001), "den": cell([Ts + 1] * 2001)},
    }.items():
        inner = MatlabOpaque(data | {"Ts": Ts}, f"ltipack.{kind}data")
        model = MatlabOpaque({"IOSize_": np.ones((1, 2)), "Data_": inner}, kind)
        written(path, {"G": model}, "7 with objects")
        with pytest.raises(ValueError, match="inputs or outputs, and the limit is 2000"):
            sof.loadmat(path)
