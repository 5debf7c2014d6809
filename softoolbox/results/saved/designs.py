"""Save a design as a plain .mat file, and restore it. docs/files.md describes the format."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import control as ct
import numpy as np

from softoolbox.certificate.checker import Certificate
from softoolbox.certificate.validation import Malformed, validate_certificate, validate_families
from softoolbox.matfile import container
from softoolbox.matfile.container import Path
from softoolbox.matfile.values import loadmat
from softoolbox.modeling.signals import NamedPlants, Shaping
from softoolbox.modeling.systems import Signals, matrices
from softoolbox.numerics.loop import Loop
from softoolbox.problem.controller import controller_loop
from softoolbox.problem.polynomial_family import as_polynomial
from softoolbox.problem.problem import by_label
from softoolbox.results.record import DesignRecord, Info
from softoolbox.results.saved import records
from softoolbox.results.saved.agreement import agrees, disagreement
from softoolbox.results.saved.records import (
    Record,
    cell,
    doubles,
    each,
    number,
    optional,
    reals,
    text,
    texts,
    whole,
)
from softoolbox.version import VERSION

FORMAT_VERSION = 2
# After loop shaping the controller is a product, which another machine may round differently.
PRODUCT_ROUNDING = 1e-12


def save(design: DesignRecord, path: Path) -> None:
    """Write a design, and replace an existing file only once the new one is complete."""
    import scipy.io

    variables = _variables(design)
    with _replacing(path) as file:
        scipy.io.savemat(file, variables, do_compression=True)
        with container.blamed_on(path):
            container.require_small(file)  # or `load` would refuse it


def load(path: Path) -> DesignRecord:
    """Return the record in a file, once it is verified."""
    variables = loadmat(path)
    with container.blamed_on(path):
        if not {"format_version", "softoolbox_version"} <= variables.keys():
            raise ValueError("not a saved design. Read other files with loadmat or read_plant.")
        with _fields_required():
            version = number(variables["format_version"])
        if version not in (1, FORMAT_VERSION):
            raise ValueError(
                f"its format has version {version:g}, and this softoolbox reads up to version "
                f"{FORMAT_VERSION}. Upgrade to softoolbox {variables['softoolbox_version']}."
            )
        with _fields_required(), np.errstate(all="ignore"):
            design = _design_from(_from_format_1(variables) if version == 1 else variables)
            fault = _fault(design, variables)
        if fault:
            raise ValueError(
                f"{fault}, so the file was changed after it was saved. "
                "To prove a changed controller or plant, read it with loadmat and use certify."
            )
    return design


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` if all goes well."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename != draft:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)


@contextlib.contextmanager
def _fields_required() -> Iterator[None]:
    try:
        yield
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise ValueError(
            f"a part of the design is missing or malformed ({error!r}). Save the design again."
        ) from error


def _fault(design: DesignRecord, variables: Record) -> str | None:
    """Say what is false about a restored design, if anything is."""
    named, certificate = design._named, design.certificate
    try:
        # This comes first, since even listing the vertices of a malformed family can take for ever.
        validate_families(named.families, certificate.gain)
        validate_certificate(certificate.bound, certificate.gain, certificate.claims)
    except Malformed as fault:
        return f"the certificate does not verify ({fault})"
    for name, expected in _shown(design).items():
        rounding = PRODUCT_ROUNDING if name == "controller" and named.shaping else 0.0
        if not agrees(variables[name], expected, rounding):
            return f"{name} is not the one that the certificate covers"
    return disagreement(design) if certificate.verify() else "the certificate does not verify"


def _shown(design: DesignRecord) -> Record:
    """Return the variables for use in MATLAB, which all follow from the others."""
    named, K = design._named, design.K
    signals = named.signals[0]
    dt, nmeas, ncon = signals.dt, len(signals.y), len(signals.u)
    shown = {
        "gamma": doubles(design.gamma),
        "nmeas": float(nmeas),
        "ncon": float(ncon),
        "controller": _system(_controller(K), dt, K.input_labels, K.output_labels),
        "plant": [
            _system(vertex.whole._asdict(), dt, names.w + names.u, names.z + names.y)
            for family, names in zip(named.families, named.signals, strict=True)
            for vertex in family.vertices
        ],
    }
    if named.shaping is not None:
        shown["Ks"] = _system(
            controller_loop(design.gain, nmeas, ncon)._asdict(), dt, signals.y, signals.u
        )
    return shown


def _controller(K: ct.StateSpace | ct.TransferFunction) -> Record:
    """Return the matrices of K. An improper one has coefficients, by row, column and power."""
    if isinstance(K, ct.StateSpace):
        return matrices(K, "K")._asdict()
    length = max(len(p) for p in (*K.num_array.flat, *K.den_array.flat))
    return {
        name: np.array([[np.pad(p, (length - len(p), 0)) for p in row] for row in table], float)
        for name, table in (("num", K.num_array), ("den", K.den_array))
    }


def _system(
    model: Record, dt: float | bool, inputs: Sequence[str], outputs: Sequence[str]
) -> Record:
    names = {"InputName": cell(inputs), "OutputName": cell(outputs)}
    return model | {"Ts": -1.0 if dt is True else float(dt)} | names


def _variables(design: DesignRecord) -> Record:
    named, claims, shown = design._named, design.certificate.claims, _shown(design)
    # A goal on all of w and z shares the plants' own families, which are then saved once.
    used = (family for claim in claims for family in claim.requirement.families)
    families = list(map(as_polynomial, dict.fromkeys([*named.families, *used])))
    return {
        "format_version": float(FORMAT_VERSION),
        "softoolbox_version": VERSION,
        **shown,
        "plant": records.structs(shown["plant"]),
        "parameters": records.table_record(design.parameters),
        "info": _info_record(design.info),
        "problem": _problem_record(named, shown["controller"]["Ts"]),
        "families": records.structs([records.family_record(family) for family in families]),
        "goals": records.structs([records.claim_record(claim, families) for claim in claims]),
        "certificate": {"bound": doubles(design.gamma), "gain": design.gain},
    }


def _from_format_1(variables: Record) -> Record:
    """Add the fields that format 2 has and format 1 lacks."""
    exact = {"radius": records.NOTHING, "assumptions": []}
    proper: Record = {"powers1": [], "powers2": []}
    problem = variables["problem"]
    return variables | {
        "families": [family | exact for family in each(variables["families"])],
        "problem": problem
        | {"shaping": [weights | proper for weights in each(problem["shaping"])]},
    }


def _design_from(variables: Record) -> DesignRecord:
    problem = variables["problem"]
    Ts = number(problem["Ts"])
    dt = True if Ts == -1 else Ts or 0
    signals = tuple(
        Signals(texts(s["w"]), texts(s["u"]), texts(s["z"]), texts(s["y"]), dt)
        for s in each(problem["signals"])
    )
    families = {
        index: records.family_from(record, len(signals[0].y), len(signals[0].u), float(dt))
        for index, record in enumerate(each(variables["families"]), 1)
    }
    shaping = None
    for record in each(problem["shaping"]):
        W1, W2 = (Loop(*(reals(record[W][M]) for M in "ABCD")) for W in ("W1", "W2"))
        powers1, powers2 = (tuple(map(reals, record[name])) for name in ("powers1", "powers2"))
        shaping = Shaping(W1, W2, texts(record["u"]), texts(record["y"]), powers1, powers2)
    plants = tuple(families[index + 1] for index in range(len(signals)))
    named = NamedPlants(
        text(problem["task"]), plants, signals, bool(whole(problem["is_list"])), shaping
    )
    certificate = Certificate(
        number(variables["certificate"]["bound"]),
        reals(variables["certificate"]["gain"]),
        tuple(records.claim_from(record, families) for record in each(variables["goals"])),
    )
    info = _info_from(variables["info"], certificate, named)
    return DesignRecord(certificate, info, named, records.table_from(variables["parameters"]))


def _problem_record(named: NamedPlants, Ts: float) -> Record:
    signals = [{group: cell(getattr(s, group)) for group in "wuzy"} for s in named.signals]
    shaping = [
        {"W1": s.W1._asdict(), "W2": s.W2._asdict(), "u": cell(s.u), "y": cell(s.y)}
        | {"powers1": cell(s.powers1), "powers2": cell(s.powers2)}
        for s in [named.shaping]
        if s is not None
    ]
    return {
        "task": named.task,
        "Ts": Ts,
        "is_list": float(named.is_list),
        "signals": records.structs(signals),
        "shaping": records.structs(shaping),
    }


def _info_record(info: Info) -> Record:
    history = doubles(info.history)
    return {
        "method": info.method,
        "achieved": doubles(info.achieved),
        "method_bound": doubles(info.method_bound),
        "history": history if history.ndim == 2 else history[:, None],
        "iterations": doubles(info.iterations),
        "seconds": doubles(info.seconds),
        "stop": info.stop,
        "worst_case": doubles(info.worst_case),
        "worst_parameters": records.table_record(info.worst_parameters),
        "details": records.details_record(info.details.items()),
    }


def _info_from(record: Record, certificate: Certificate, named: NamedPlants) -> Info:
    """Restore the account of a design. Its proved figures come from the certificate alone."""
    claims, steps = certificate.claims, reals(record["history"]).tolist()
    weights = reals(np.ravel(record["worst_case"]))
    return Info(
        method=text(record["method"]),
        achieved=number(record["achieved"]),
        method_bound=optional(record["method_bound"]),
        history=tuple(step[0] if len(step) == 1 else tuple(step) for step in steps),
        iterations=whole(record["iterations"]),
        seconds=number(record["seconds"]),
        stop=text(record["stop"]),
        goals=by_label([claim.requirement for claim in claims], [claim.bound for claim in claims]),
        worst_case=weights,
        worst_parameters=records.table_from(record["worst_parameters"]),
        vertices=len(weights),
        margin=None if named.shaping is None else 1 / certificate.bound,
        details=dict(records.details_from(record["details"])),
    )
