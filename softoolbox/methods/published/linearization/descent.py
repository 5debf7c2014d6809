"""Algorithms 1, 3 and 4: from a feasible gain, steps that stay feasible and never raise the bound.

Before each step every channel changes coordinates so that its X is I. The tangent of X^-1 is then
2 I - X, and the solver sees numbers near one however far the iteration has come.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy import eye

from softoolbox.methods.published.blocks import Matrix, Scalar, symmetric, symmetric_unknown
from softoolbox.methods.published.linearization import inequalities
from softoolbox.methods.published.linearization.channels import Channel, Gains
from softoolbox.methods.published.linearization.inequalities import tangent
from softoolbox.methods.published.scaling import transformed
from softoolbox.methods.published.solver import Feasibility, Program
from softoolbox.numerics.checks import Array
from softoolbox.numerics.lyapunov import Lyapunov
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Deadline

# The first X is for a bound this far above the first gain's value, which leaves it room to move.
HEADROOM = 1.05
# A cap is imposed this far inside itself, so that there is room to prove it.
INSIDE_CAP = 1 - 2e-6
# The share of noise on every state that makes a Gramian regular enough to serve as coordinates.
DITHER = 1e-3


class Iterate(NamedTuple):
    """The parameters of a gain, and the bound on its objectives in the caller's units."""

    v: Array
    bound: float


def centred(channel: Channel, X: Array) -> Channel:
    """Return the channel in coordinates where X is I."""
    return channel._replace(plant=transformed(channel.plant, np.linalg.cholesky(X)))


def centred_on_gain(channels: Sequence[Channel], K: Array, deadline: Deadline) -> list[Channel]:
    """Centre channels that share their w on one X that is feasible for a stabilising gain."""
    n, discrete = channels[0].plant.nstates, bool(channels[0].plant.dt)
    A, B = np.hsplit(channels[0].loop(K)[:n], [n])
    noise = DITHER**0.5 * (np.linalg.norm(B, 2) or 1.0) * eye(n)
    gramian = Lyapunov(A, discrete).controllability(np.hstack([B, noise]))
    channels = [centred(channel, gramian) for channel in channels]
    X, positive, also = symmetric_unknown(n), [], []
    # A common X costs more than the objective's own, so beside caps the objective is left free.
    for channel in channels[len(channels) > 1 :]:
        value = channel.value(K) or channel.unit
        level = min(HEADROOM * value, (value + (channel.cap or math.inf)) / 2)
        G, (U, bounded) = channel.in_unit(level).loop(K), channel.bound(1.0)
        if discrete or channel.kind is Kind.HINF:
            positive.append(inequalities.analysis(G, channel.joined(X, U), X, discrete))
        else:
            positive += inequalities.covariance_analysis(G, U, X)
        also += bounded
    if not Feasibility([X, *positive], also).solve(deadline):
        return channels
    return [centred(channel, X.value) for channel in channels]


def joint(
    channels: Sequence[Channel], gains: Gains, start: Iterate, inverse: bool, deadline: Deadline
) -> Iterator[Iterate]:
    """Algorithm 3, or with `inverse` Algorithm 4: K moves together with each channel's own X."""
    (v, bound), basis = start, gains.basis
    step, t, last = cp.Variable(gains.size), cp.Variable(), cp.Parameter(gains.size)
    positive, also, parts = [], gains.limits(last + step), []
    for channel in channels:
        G = cp.Parameter(channel.loop(gains(v)).shape)
        derivatives, X = (
            cp.Parameter((G.size, gains.size)),
            symmetric_unknown(channel.plant.nstates),
        )
        dG = cp.reshape(derivatives @ step, G.shape, order="C")
        U, bounded = channel.bound(t if channel.cap is None else INSIDE_CAP**2)
        positive += [X, *_linearised(channel, G, dG, X, U, inverse)]
        also += bounded
        parts.append((G, derivatives, X))
    program = Program(t, positive, also)
    while True:
        channels, last.value = [each.in_unit(each.cap or bound) for each in channels], v
        for channel, (G, derivatives, _) in zip(channels, parts, strict=True):
            G.value, derivatives.value = channel.loop(gains(v)), channel.derivatives(basis)
        if not program.solve(deadline):
            return
        v, bound = v + step.value, bound * math.sqrt(t.value)
        yield Iterate(v, bound)
        channels = [
            centred(channel, np.linalg.inv(X.value) if inverse else X.value)
            for channel, (_, _, X) in zip(channels, parts, strict=True)
        ]


def _linearised(
    channel: Channel, G: Matrix, dG: Matrix, X: Matrix, U: Matrix, inverse: bool
) -> list[Matrix]:
    """Return one channel's conditions. In Algorithm 4, `X` stands for P."""
    is_hinf, L = channel.kind is Kind.HINF, tangent(X, eye(X.shape[0]))
    if not channel.plant.dt:
        return inequalities.continuous_step(G, dG, X, U, is_hinf)
    if not inverse:
        return [inequalities.schur_form(G + dG, channel.joined(X, U), L)]
    if is_hinf:
        return [inequalities.schur_form(G + dG, channel.joined(L, U), X)]
    return inequalities.inverse_form(G + dG, U, X, L)


def eliminating(
    channels: Sequence[Channel], gains: Gains, start: Iterate, deadline: Deadline
) -> Iterator[Iterate]:
    """Algorithm 1: X moves with K eliminated, and K is then recovered with X held.

    Further channels are capped goals with the same w. They share the first one's X.
    """
    (v, bound), I = start, eye(channels[0].plant.nstates)
    while True:
        channels = [each.in_unit(each.cap or bound) for each in channels]
        X, t = symmetric_unknown(len(I)), cp.Variable()
        Q, also = _stacked_bound(channels, X, t)
        conditions = inequalities.eliminated(stacked(channels).plant, Q, X, tangent(X, I))
        if not Program(t, [X, *conditions], also).estimate(deadline):
            return
        channels = [centred(channel, X.value) for channel in channels]
        if (recovered := recover(channels, gains, v, deadline)) is None:
            return
        v, bound = recovered
        yield recovered


def recover(
    channels: Sequence[Channel], gains: Gains, near: Array, deadline: Deadline
) -> Iterate | None:
    """Return the best gain for which X = I satisfies (5)."""
    whole, t, step = stacked(channels), cp.Variable(), cp.Variable(gains.size)
    I = eye(whole.plant.nstates)
    Q, also = _stacked_bound(channels, I, t)
    G = whole.loop(gains(near))
    G = G + cp.reshape(whole.derivatives(gains.basis) @ step, G.shape, order="C")
    if not Program(t, [inequalities.schur_form(G, Q, I)], also).estimate(deadline, 0.0):
        return None
    return Iterate(near + step.value, channels[0].unit * math.sqrt(abs(t.value)))


def stacked(channels: Sequence[Channel]) -> Channel:
    """Return one channel with the outputs z of them all."""
    plants = [channel.plant for channel in channels]
    C1, D11, D12 = map(np.vstack, zip(*((p.C1, p.D11, p.D12) for p in plants), strict=True))
    return channels[0]._replace(plant=plants[0]._replace(C1=C1, D11=D11, D12=D12))


def _stacked_bound(channels: Sequence[Channel], X: Matrix, t: Scalar) -> tuple[Matrix, list[Any]]:
    """Return Q for the stacked outputs, and its constraints. The blocks between goals are free."""
    rows, also = [[X]], []
    for channel in channels:
        U, bounded = channel.bound(t if channel.cap is None else INSIDE_CAP**2)
        row = [cp.Variable((U.shape[0], earlier[-1].shape[0])) for earlier in rows]
        rows.append([None if channel.kind is Kind.HINF else row[0], *row[1:], U])
        also += bounded
    return symmetric(rows), also
