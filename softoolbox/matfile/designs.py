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

import softoolbox
from softoolbox.design import Design, Info
from softoolbox.matfile import container, records
from softoolbox.matfile.agreement import agrees, disagreement
from softoolbox.matfile.container import Path
from softoolbox.matfile.records import (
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
from softoolbox.matfile.values import loadmat
from softoolbox.model.plant import Loop
from softoolbox.model.problem import by_label
from softoolbox.model.systems import Signals, controller_loop, matrices
from softoolbox.model.wiring import Shaping, Wiring
from softoolbox.proof.certificate import Certificate
from softoolbox.proof.validation import Malformed, validate_certificate, validate_families

FORMAT_VERSION = 2
# After loop shaping the controller is a product, which another machine may round differently.
PRODUCT_ROUNDING = 1e-12


def save(design: Design, path: Path) -> None:
    """Write a design, and replace an existing file only once the new one is complete."""
    import scipy.io

    variables = _variables(design)
    with _replacing(path) as file:
        scipy.io.savemat(file, variables, do_compression=True)
        with container.blamed_on(path):
            container.require_small(file)  # or `load` would refuse it


def load(path: Path) -> Design:
    """Restore a design that `Design.save` wrote, and verify its certificate again.

    Parameters
    ----------
    path : str or path
        The .mat file. It holds only numbers and text, so loading it runs no code.

    Returns
    -------
    Design
        Equal to the saved one in every bit.

    Raises
    ------
    ValueError
        If the file is no saved design or is of a newer format, if its certificate fails, or if its
        controller, plant, parameters, goals or gamma are not those that the certificate covers.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> design = sof.sofstab(ct.tf(1, [1, -1]), 1, 1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     design.save(pathlib.Path(folder, "design.mat"))
    ...     restored = sof.load(pathlib.Path(folder, "design.mat"))
    >>> restored.gamma == design.gamma
    True
    """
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


def _fault(design: Design, variables: Record) -> str | None:
    """Say what is false about a restored design, if anything is."""
    wiring, certificate = design._wiring, design.certificate
    try:
        # This comes first, since even listing the vertices of a malformed family can take for ever.
        validate_families(wiring.families, certificate.gain)
        validate_certificate(certificate.bound, certificate.gain, certificate.claims)
    except Malformed as fault:
        return f"the certificate does not verify ({fault})"
    for name, expected in _shown(design).items():
        rounding = PRODUCT_ROUNDING if name == "controller" and wiring.shaping else 0.0
        if not agrees(variables[name], expected, rounding):
            return f"{name} is not the one that the certificate covers"
    return disagreement(design) if certificate.verify() else "the certificate does not verify"


def _shown(design: Design) -> Record:
    """Return the variables for use in MATLAB, which all follow from the others."""
    wiring, K = design._wiring, design.K
    signals = wiring.signals[0]
    dt, nmeas, ncon = signals.dt, len(signals.y), len(signals.u)
    shown = {
        "gamma": doubles(design.gamma),
        "nmeas": float(nmeas),
        "ncon": float(ncon),
        "controller": _system(_controller(K), dt, K.input_labels, K.output_labels),
        "plant": [
            _system(vertex.whole._asdict(), dt, names.w + names.u, names.z + names.y)
            for family, names in zip(wiring.families, wiring.signals, strict=True)
            for vertex in family.vertices
        ],
    }
    if wiring.shaping is not None:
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


def _variables(design: Design) -> Record:
    wiring, claims, shown = design._wiring, design.certificate.claims, _shown(design)
    # A goal on all of w and z shares the plants' own families, which are then saved once.
    used = (family for claim in claims for family in claim.requirement.families)
    families = list(dict.fromkeys([*wiring.families, *used]))
    return {
        "format_version": float(FORMAT_VERSION),
        "softoolbox_version": softoolbox.__version__,
        **shown,
        "plant": records.structs(shown["plant"]),
        "parameters": records.table_record(design.parameters),
        "info": _info_record(design.info),
        "problem": _wiring_record(wiring, shown["controller"]["Ts"]),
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


def _design_from(variables: Record) -> Design:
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
    wiring = Wiring(
        text(problem["task"]), plants, signals, bool(whole(problem["is_list"])), shaping
    )
    certificate = Certificate(
        number(variables["certificate"]["bound"]),
        reals(variables["certificate"]["gain"]),
        tuple(records.claim_from(record, families) for record in each(variables["goals"])),
    )
    info = _info_from(variables["info"], certificate, wiring)
    return Design(certificate, info, wiring, records.table_from(variables["parameters"]))


def _wiring_record(wiring: Wiring, Ts: float) -> Record:
    signals = [{group: cell(getattr(s, group)) for group in "wuzy"} for s in wiring.signals]
    shaping = [
        {"W1": s.W1._asdict(), "W2": s.W2._asdict(), "u": cell(s.u), "y": cell(s.y)}
        | {"powers1": cell(s.powers1), "powers2": cell(s.powers2)}
        for s in [wiring.shaping]
        if s is not None
    ]
    return {
        "task": wiring.task,
        "Ts": Ts,
        "is_list": float(wiring.is_list),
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


def _info_from(record: Record, certificate: Certificate, wiring: Wiring) -> Info:
    """Restore the account of a design. Its proved figures come from the certificate alone."""
    claims, steps = certificate.claims, reals(record["history"]).tolist()
    return Info(
        method=text(record["method"]),
        achieved=number(record["achieved"]),
        method_bound=optional(record["method_bound"]),
        history=tuple(step[0] if len(step) == 1 else tuple(step) for step in steps),
        iterations=whole(record["iterations"]),
        seconds=number(record["seconds"]),
        stop=text(record["stop"]),
        goals=by_label([claim.requirement for claim in claims], [claim.bound for claim in claims]),
        worst_case=reals(np.ravel(record["worst_case"])),
        worst_parameters=records.table_from(record["worst_parameters"]),
        vertices=sum(len(family.domain.corners) for family in wiring.families),
        margin=None if wiring.shaping is None else 1 / certificate.bound,
        details=dict(records.details_from(record["details"])),
    )
