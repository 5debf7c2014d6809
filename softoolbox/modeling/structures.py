"""The controller structures that a user can ask for, each reduced to an `AffineGain`."""

from __future__ import annotations

from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np

from softoolbox.numerics import limits
from softoolbox.numerics.checks import Array, real_array, real_matrix, real_number, whole_number
from softoolbox.problem.gain import AffineGain, PIDReading


@dataclass(frozen=True, eq=False)
class Gain:
    """A gain matrix with free and fixed entries, and bounds on the free ones.

    Parameters
    ----------
    pattern : array_like
        Booleans, or 0 and 1, where True or 1 is free and the rest is exactly 0. Or numbers with
        NaN among them, where NaN is free and the rest is fixed at its value.
    lower, upper : float or array_like, optional
        Bounds on the free entries: one for all, or a matrix like `pattern`.

    Examples
    --------
    >>> positive_diagonal = sof.Gain([[1, 0], [0, 1]], lower=0)
    """

    pattern: Any
    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        pattern = _pattern(self.pattern)
        lower, upper = self._bounds(pattern.shape)
        crossed = np.isnan(pattern) & ((lower > upper) | (lower == np.inf) | (upper == -np.inf))
        if crossed.any():
            at = tuple(np.argwhere(crossed)[0].tolist())
            raise ValueError(
                f"the bounds cross at entry {list(at)}: lower is {lower[at]:g} and upper is "
                f"{upper[at]:g}. Keep lower at or under upper."
            )

    def _bounds(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        def bound(value: Any, name: str, default: float) -> Array:
            array = real_array(default if value is None else value, name, inf=True)
            if array.ndim and np.squeeze(array).shape != np.empty(shape).squeeze().shape:
                raise ValueError(
                    f"{name} has shape {array.shape}, but the pattern has shape {shape}. "
                    "Give one number, or a matrix like the pattern."
                )
            return array.reshape(shape) if array.ndim else np.full(shape, array)

        return bound(self.lower, "lower", -np.inf), bound(self.upper, "upper", np.inf)


@dataclass(frozen=True, eq=False)
class Tied:
    """The gain ``offset + sum(x[i] * basis[i])``, for symmetric or repeated entries.

    Parameters
    ----------
    basis : sequence of array_like
        Linearly independent matrices of the gain's shape. The report calls their factors ``x[i]``.
    offset : array_like, optional
        The fixed part; zero by default.

    Examples
    --------
    >>> same_gain_in_both_loops = sof.Tied([np.eye(2)])
    """

    basis: Any
    offset: Any = None


@dataclass(frozen=True)
class PID:
    """The controller ``Kp + Ki / s + Kd s / (Tf s + 1)``, from one measurement to one control.

    In discrete time s stands for ``(z - 1) / dt``, which is the default of MATLAB's ``pid``.

    Parameters
    ----------
    kind : {"PID", "PI", "PD", "P"}, optional
        The terms to tune.
    Tf : float, optional
        The time constant of the derivative's filter. By default it is tuned too.
    """

    kind: str = "PID"
    Tf: float | None = None

    def __post_init__(self) -> None:
        if str(self.kind).upper() not in ("P", "PI", "PD", "PID"):
            raise ValueError(f"kind must be 'P', 'PI', 'PD' or 'PID', not {self.kind!r}.")
        object.__setattr__(self, "kind", self.kind.upper())
        if self.Tf is not None:
            real_number(self.Tf, "Tf", positive=True)


@dataclass(frozen=True)
class Dynamic:
    """A block whose state-space matrices are all free.

    Parameters
    ----------
    order : int
        Its number of states.
    nmeas, ncon : int, optional
        Its numbers of inputs and outputs.
    """

    order: int
    nmeas: int = 1
    ncon: int = 1

    def __post_init__(self) -> None:
        limits.ORDER.check(whole_number(self.order, "order", 0), "Dynamic")
        whole_number(self.nmeas, "nmeas", 1)
        whole_number(self.ncon, "ncon", 1)


@dataclass(frozen=True, eq=False, init=False)
class Decentralized:
    """Blocks on the diagonal: each takes the next measurements and drives the next controls.

    Parameters
    ----------
    *blocks : PID, Dynamic, Gain, Tied, Decentralized or array_like
        The report adds each block's index to the names of its parameters, as in ``Kp_0``.

    Examples
    --------
    >>> two_loops = sof.Decentralized(sof.PID("PI"), sof.PID("PI"))
    """

    blocks: tuple[Any, ...]

    def __init__(self, *blocks: Any) -> None:
        if len(blocks) == 1 and isinstance(blocks[0], list) and any(map(is_dataclass, blocks[0])):
            blocks = tuple(blocks[0])
        if not blocks:
            raise ValueError("Decentralized needs blocks, as in Decentralized(PID(), PID()).")
        object.__setattr__(self, "blocks", blocks)


def affine_gain(structure: Any, shape: tuple[int, int], order: int, dt: float) -> AffineGain:
    """Reduce `structure=` and `order=` to an `AffineGain` for K of `shape`, (ncon, nmeas)."""
    ncon, nmeas = shape
    limits.ORDER.check(order, "order")
    if isinstance(structure, Tied | PID | Dynamic | Decentralized):
        gain = _block(structure, dt)
        if order not in (0, gain.order):
            raise ValueError(
                f"order={order}, but this {type(structure).__name__} structure has {gain.order} "
                "states. Leave order out; a Dynamic block adds free states."
            )
        if (gain.ncon, gain.nmeas) != shape:
            raise ValueError(
                f"structure maps {gain.nmeas} measurements to {gain.ncon} controls, but the plant "
                f"has nmeas={nmeas} and ncon={ncon}. Its blocks must add up to the plant's size. "
                "If some of those signals are w and z, pass nmeas and ncon."
            )
    else:
        gain = _patterned(np.ones(shape) if structure is None else structure, shape, order)
    limits.ORDER.check(gain.order, "structure")
    if gain.size == 0:
        raise ValueError("structure frees nothing. Mark the entries to tune with 1, True or NaN.")
    return gain


def capped(gain: AffineGain, max_gain: float) -> AffineGain:
    """Bound the size of every free parameter."""
    lower, upper = np.maximum(gain.lower, -max_gain), np.minimum(gain.upper, max_gain)
    if (lower > upper).any():
        raise ValueError(f"max_gain={max_gain:g} contradicts the structure's bounds. Raise it.")
    return replace(gain, lower=lower, upper=upper)


def _pattern(value: Any) -> Array:
    """Return a mask or a NaN pattern as a NaN pattern."""
    if isinstance(value, str | type):
        raise TypeError(
            f"structure must be an array or a structure such as PID('PI'), not {value!r}."
        )
    pattern = real_array(value, "structure", nan=True)
    if np.isnan(pattern).any():
        return pattern
    if not np.isin(pattern, (0, 1)).all():
        raise ValueError(
            "structure frees nothing: it has no NaN, and it is no mask of 0 and 1. Mark the "
            "entries to tune with NaN; to start from a gain, pass it as initial=."
        )
    return np.where(pattern == 1, np.nan, 0.0)


def _patterned(structure: Any, shape: tuple[int, int], order: int) -> AffineGain:
    """Reduce a pattern for the whole of [[Dc, Cc], [Bc, Ac]], or for Dc alone."""
    block = structure if isinstance(structure, Gain) else Gain(structure)
    pattern = _pattern(block.pattern)
    if pattern.shape != (shape[0] + order, shape[1] + order):
        why = f"K maps nmeas={shape[1]} measurements to ncon={shape[0]} controls"
        pattern = real_matrix(pattern, "structure", shape, why, nan=True)
    lower, upper = block._bounds(pattern.shape)
    if pattern.shape == shape and order:
        pattern = _with_states(pattern, order)
        lower = np.pad(lower, (0, order), constant_values=-np.inf)
        upper = np.pad(upper, (0, order), constant_values=np.inf)
    return _entrywise(pattern, lower, upper, order)


def _with_states(pattern: Array, order: int) -> Array:
    """Add free states in a way that keeps the fixed entries of the transfer matrix fixed.

    Each distinct row of the pattern gives a rectangle of free entries, and the states are dealt
    out among the rectangles in turn.
    """
    free = np.isnan(pattern)
    rows = list(dict.fromkeys(tuple(row) for row in free if row.any()))
    grown = np.pad(pattern, (0, order))
    ncon, nmeas = pattern.shape
    for state in range(order if rows else 0):
        reads = np.array(rows[state % len(rows)])
        grown[ncon + state, :nmeas][reads] = np.nan
        grown[:ncon, nmeas + state][free[:, reads].all(axis=1)] = np.nan
        grown[ncon + state, nmeas + state % len(rows) :: len(rows)] = np.nan
    return grown


def _entrywise(pattern: Array, lower: Array, upper: Array, order: int) -> AffineGain:
    free = np.isnan(pattern)
    rows, columns = np.nonzero(free)
    limits.FREE_GAINS.check(len(rows), "the controller")
    basis = np.zeros((len(rows), *pattern.shape))
    basis[np.arange(len(rows)), rows, columns] = 1
    ncon, nmeas = pattern.shape[0] - order, pattern.shape[1] - order
    letters = [["Dc" if order else "K", "Cc"], ["Bc", "Ac"]]
    names = tuple(
        f"{letters[i >= ncon][j >= nmeas]}[{i - ncon * (i >= ncon)},{j - nmeas * (j >= nmeas)}]"
        for i, j in zip(rows.tolist(), columns.tolist(), strict=True)
    )
    return AffineGain(np.where(free, 0.0, pattern), basis, lower[free], upper[free], order, names)


def _block(block: Any, dt: float) -> AffineGain:
    """Reduce a structure that knows its own size."""
    match block:
        case PID():
            return _pid(block, dt)
        case Tied():
            return _tied(block)
        case Decentralized():
            return _diagonal([_block(part, dt) for part in block.blocks])
        case Dynamic():
            shape = (block.ncon, block.nmeas)
            return _patterned(np.ones(shape), shape, block.order)
    rows, columns = np.atleast_2d(_pattern(getattr(block, "pattern", block))).shape[:2]
    return _patterned(block, (rows, columns), 0)


def _tied(block: Tied) -> AffineGain:
    basis = real_array(block.basis, "basis")
    if basis.ndim != 3 or not basis.size:
        raise ValueError(
            f"basis has shape {basis.shape}, but it must be a list of matrices of the gain's "
            "shape, such as [numpy.eye(2)]."
        )
    count, rows, columns = basis.shape
    limits.FREE_GAINS.check(count, "basis")
    flat = basis.reshape(count, -1)
    if not flat.any(axis=1).all() or (
        np.linalg.matrix_rank(flat / abs(flat).max(axis=1, keepdims=True)) < count
    ):
        raise ValueError("the matrices in basis are linearly dependent. Drop the redundant ones.")
    offset = np.zeros((rows, columns)) if block.offset is None else block.offset
    offset = real_matrix(offset, "offset", (rows, columns), "it is added to the basis")
    names = tuple(f"x[{i}]" for i in range(count))
    return AffineGain(offset, basis, np.full(count, -np.inf), np.full(count, np.inf), 0, names)


def _pid(block: PID, dt: float) -> AffineGain:
    """Realise Kp + Ki / s + g (1 - N / (s + N)): affine in Kp, Ki, g = Kd / Tf and N = 1 / Tf."""
    order = len(block.kind) - 1
    step = dt or 1.0

    def entry(row: int, column: int) -> Array:
        E = np.zeros((order + 1, order + 1))
        E[row, column] = 1
        return E

    offset = np.diag([0.0] + [float(dt > 0)] * order)
    basis, bounds = [entry(0, 0)], [(-np.inf, np.inf)]
    if "I" in block.kind:
        offset += step * entry(1, 0)
        basis.append(entry(0, 1))
        bounds.append((-np.inf, np.inf))
    if "D" in block.kind:
        basis.append(entry(0, 0) - entry(0, order))
        bounds.append((-np.inf, np.inf))
        lag = step * (entry(order, 0) - entry(order, order))
        if block.Tf is None:
            # Tf stays positive and finite; in discrete time, the filter's pole stays in [0, 1).
            basis.append(lag)
            bounds.append((1e-12 / step, 1 / dt if dt else np.inf))
        elif block.Tf <= dt / 2:
            raise ValueError(
                f"Tf={block.Tf:g} makes the derivative's filter unstable at dt={dt:g}. "
                "Take Tf above dt / 2; Tf = dt gives a plain difference."
            )
        else:
            offset += lag / block.Tf
    lower, upper = np.array(bounds).T
    reading = PIDReading("", block.kind, 0, block.Tf)
    return AffineGain(offset, np.array(basis), lower, upper, order, ("",) * len(basis), (reading,))


def _diagonal(blocks: list[AffineGain]) -> AffineGain:
    ncon, nmeas = sum(b.ncon for b in blocks), sum(b.nmeas for b in blocks)
    order, size = sum(b.order for b in blocks), sum(b.size for b in blocks)
    limits.FREE_GAINS.check(size, "structure")
    offset = np.zeros((ncon + order, nmeas + order))
    basis = np.zeros((size, *offset.shape))
    names: list[str] = []
    pids: list[PIDReading] = []
    control = measurement = state = 0
    for index, block in enumerate(blocks):
        states = np.arange(state, state + block.order)
        rows = np.r_[control : control + block.ncon, ncon + states]
        columns = np.r_[measurement : measurement + block.nmeas, nmeas + states]
        first = len(names)
        offset[np.ix_(rows, columns)] = block.offset
        basis[np.ix_(np.arange(first, first + block.size), rows, columns)] = block.basis
        names += [name and f"{name}_{index}" for name in block.names]
        pids += [
            p._replace(suffix=f"{p.suffix}_{index}", first=p.first + first) for p in block.pids
        ]
        control, measurement = control + block.ncon, measurement + block.nmeas
        state += block.order
    lower, upper = np.hstack([b.lower for b in blocks]), np.hstack([b.upper for b in blocks])
    return AffineGain(offset, basis, lower, upper, order, tuple(names), tuple(pids))
