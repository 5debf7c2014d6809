"""Find the Lyapunov matrix of a certain loop, from Lyapunov and Riccati equations.

An equation's solution lies on the edge of its inequality, so each is pushed inside by a correction.
On stiff loops the coordinates decide whether that margin outweighs rounding, so several are tried.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from softoolbox.certificate.claims import Witness
from softoolbox.certificate.inequalities import ClosedLoop
from softoolbox.certificate.lyapunov import Statement, covers
from softoolbox.numerics.balls import Balls
from softoolbox.numerics.checks import Array
from softoolbox.numerics.loop import Loop
from softoolbox.numerics.lyapunov import Lyapunov
from softoolbox.problem.kinds import Kind


class View(NamedTuple):
    """A loop in the coordinates F x. In discrete time, A holds A - I."""

    loop: Loop
    F: Array


def find(statement: Statement, loop: ClosedLoop) -> Witness | None:
    """Return a witness that the checker accepts, or None."""
    sizes = loop.A.sizes
    for view in _views(statement, loop):
        with contextlib.suppress(np.linalg.LinAlgError):
            P, F = lyapunov_matrix(statement, view.loop, loop.discrete), view.F
            if statement.normal.imag:
                F = np.kron(np.eye(2), F)
            if np.count_nonzero(F) == np.count_nonzero(scale := F.diagonal()):
                # Powers of two fold into P exactly, which saves the checker two products.
                witness = Witness((scale[:, None] * P * scale)[None], (0,) * len(sizes))
            else:
                witness = Witness(P[None], (0,) * len(sizes), F)
            if np.isfinite(P).all() and covers(witness, statement, loop):
                return witness
    return None


def lyapunov_matrix(statement: Statement, loop: Loop, discrete: bool) -> Array:
    """Return a P well inside the statement's inequalities. In discrete time, A holds A - I."""
    A, B, C, D = loop
    I, bound, normal = np.eye(len(A)), statement.bound, statement.normal
    if not len(A):
        return I
    if statement.kind == "half-plane":
        A = normal.real * A - (bound - discrete * normal.real) * I
        if normal.imag:
            turned = normal.imag * (loop.A + discrete * I)
            A = np.block([[A, turned], [-turned, A]])
        return _stability_matrix(A)
    if statement.kind == "disc":
        return _stability_matrix(_bilinear(loop._replace(A=(A + (discrete - bound) * I) / bound)).A)
    if statement.kind is Kind.HINF:
        A, B, C, D = _bilinear(loop) if discrete else loop
        return _bounded_real_matrix(Loop(A, B / bound, C, D / bound))
    return _gramian_bound(statement, loop, discrete)


def balancing(loop: Loop, size: float) -> Array:
    """Return the powers of two F that balance the states of a loop whose gain is about `size`."""
    A, B, C, _ = loop
    n = len(A)
    M = np.zeros((n + 1, n + 1))
    M[:n, :n] = A
    M[:n, n], M[n, :n] = abs(B).sum(axis=1) / math.sqrt(size), abs(C).sum(axis=0) / math.sqrt(size)
    scale = lapack.dgebal(M, scale=1)[3]
    return scale[n] / scale[:n]


def _views(statement: Statement, loop: ClosedLoop) -> Iterator[View]:
    """Yield the loop in balanced, modal and Schur coordinates, each correctly rounded."""
    A, B, C, D = (M.terms[()] for M in (loop.A, loop.B, loop.C, loop.D))
    if loop.discrete:
        A = A - Balls.of(np.eye(A.shape[0]))
    size = statement.bound if statement.kind is Kind.HINF else 1.0

    def balanced(A: Balls, B: Balls, C: Balls, F: Array) -> View:
        plain = Loop(A.midpoints(), B.midpoints(), C.midpoints(), D.midpoints())
        f = balancing(plain, size)[:, None]
        return View(Loop(f * plain.A / f.T, f * plain.B, plain.C / f.T, plain.D), f * F)

    first = balanced(A, B, C, np.eye(A.shape[0]))
    yield first
    for basis in (_modal_frame, _schur_frame):
        with contextlib.suppress(np.linalg.LinAlgError, ZeroDivisionError, ValueError):
            F = basis(first.loop) @ first.F
            into = Balls.of(F)
            back = into.inverse()
            yield balanced(into @ A @ back, into @ B, C @ back, F)


def _modal_frame(loop: Loop) -> Array:
    poles, V = np.linalg.eig(loop.A)
    F = np.linalg.inv(np.where(poles.imag < 0, V.imag, V.real))
    # Scale each mode, a pair as one, to be as easy to reach as to see.
    reach = np.linalg.norm(np.linalg.solve(V, loop.B), axis=1)
    sight = np.linalg.norm(loop.C @ V, axis=0)
    if reach.any() and sight.any():
        F *= np.sqrt((sight + 1e-6 * sight.max()) / (reach + 1e-6 * reach.max()))[:, None]
    return F


def _schur_frame(loop: Loop) -> Array:
    return scipy.linalg.schur(loop.A)[1].T


def _bilinear(loop: Loop) -> Loop:
    """Return the continuous loop with the same norm and Lyapunov matrices as (A + I, B, C, D)."""
    A, B, C, D = loop
    M = np.linalg.inv(A + 2 * np.eye(len(A)))
    return Loop(M @ A, math.sqrt(2) * M @ B, math.sqrt(2) * C @ M, D - C @ M @ B)


def _inward(solver: Lyapunov, A: Array, P: Array) -> list[Array]:
    """Return two matrices Y with A'Y + YA < 0: an even one, and one shaped like P's rounding."""
    even = solver.observability(np.eye(len(A)))
    if not P.any():
        return [even]
    size = np.sqrt(abs(P.diagonal()) + 1e-30 * abs(P).max())
    errors = abs(P) @ abs(A)
    return [even, solver.observability(np.diag(np.sqrt(size * ((errors + errors.T) @ (1 / size)))))]


def _stability_matrix(A: Array) -> Array:
    return Lyapunov(A, discrete=False).observability(np.eye(len(A)))


def _gramian_bound(statement: Statement, loop: Loop, discrete: bool) -> Array:
    B, D = loop.B, discrete * loop.D
    A, _, C, _ = _bilinear(loop) if discrete else loop
    solver = Lyapunov(A, discrete=False)
    P = solver.observability(C)
    P = P + solver.solve(A.T @ P + P @ A + C.T @ C)
    ceiling = Kind(statement.kind).to_square(statement.bound)

    def energy(P: Array, D: Array) -> float:
        if Kind(statement.kind).is_trace:
            return float(np.vdot(P @ B, B) + np.vdot(D, D))
        return float(np.linalg.eigvalsh(B.T @ P @ B + D.T @ D)[-1])

    room = ceiling - energy(P, D)
    if not room > 0:
        raise np.linalg.LinAlgError("the norm is above the bound")
    return P + sum(_step(room / 3, energy(Y, 0 * D), Y, P) for Y in _inward(solver, A, P))


def _step(room: float, cost: float, Y: Array, P: Array) -> Array:
    """Return the multiple of Y that uses up `room`; if Y is free, one that outweighs P."""
    largest = 1e6 * (abs(P).max() or 1.0) / abs(Y).max()
    return Y * (min(room / cost, largest) if cost > 0 else largest)


def _bounded_real_matrix(loop: Loop) -> Array:
    """Return P with A'P + PA + C'C + P B B' P < 0, after removing D, for a norm under one."""
    A, B, C, D = loop
    if D.any():
        root = np.linalg.inv(np.linalg.cholesky(np.eye(D.shape[1]) - D.T @ D))
        B, cross = B @ root.T, root @ D.T @ C
        A, C = A + B @ cross, np.vstack([C, cross])
    G, Q, n = B @ B.T, C.T @ C, len(A)
    ratio = math.sqrt(abs(G).max() / abs(Q).max()) if G.any() and Q.any() else 1.0
    hamiltonian = np.block([[A, G / ratio], [-Q * ratio, -A.T]])
    _, stable, _, _, U, _, _ = lapack.dgees(lambda real, imaginary: real < 0, hamiltonian, sort_t=1)
    if stable != n:
        raise np.linalg.LinAlgError("the norm is above the bound")
    P = np.linalg.solve(U[:n, :n].T, U[n:, :n].T) / ratio
    P = (P + P.T) / 2
    # One Newton step removes the residual, and a further step along Y goes inside: the residual
    # there is t (A'Y + YA) + t^2 Y G Y.
    PB = P @ B
    closed = A + B @ PB.T
    solver = Lyapunov(closed, discrete=False)
    P = P + solver.solve(A.T @ P + P @ A + Q + PB @ PB.T)
    steps = []
    for Y in _inward(solver, closed, P):
        decay = np.sqrt(abs(2 * np.einsum("ij,ji->i", Y, closed)) + 1e-300)
        steps.append(_step(1 / 4, float(np.linalg.norm(Y @ B / decay[:, None]) ** 2), Y, P))
    return P + sum(steps)
