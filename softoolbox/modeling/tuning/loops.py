"""Cut the loop that a goal is about out of a diagram, as the plants of a requirement."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from softoolbox.modeling.diagram import forms, lft
from softoolbox.modeling.diagram.lft import Lft
from softoolbox.modeling.diagram.reduction import reduced
from softoolbox.modeling.diagram.signals import on_paths
from softoolbox.modeling.tuning.channel import Channel, Probe
from softoolbox.modeling.tuning.diagram import Diagram
from softoolbox.numerics.checks import Array
from softoolbox.numerics.loop import Loop, append, series, static
from softoolbox.problem.controller import controller_loop
from softoolbox.problem.family import Family
from softoolbox.problem.gain import AffineGain
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant
from softoolbox.problem.polynomial_family import PolynomialFamily
from softoolbox.problem.problem import Requirement


class Seen(NamedTuple):
    """What a probe sees, which of the controller's states count, and which inputs reach outputs."""

    family: Family
    counts: Array
    reaches: Array


def requirements_of(diagram: Diagram) -> tuple[Requirement, ...]:
    """Return a requirement for each channel.

    Where some of the controller's states do not count for a goal, every plant gets those that do.
    """
    views = [views_of(diagram, channel) for channel in diagram.channels]
    has_states = not all(view.counts.all() for own in views for view in own)

    def family(channel: Channel, view: Seen) -> Family:
        own = view.family.map(partial(weighted, channel=channel, nscalings=diagram.nscalings))
        return own.map(partial(with_states, counts=view.counts)) if has_states else own

    return tuple(
        Requirement(
            c.kind,
            c.label,
            tuple(family(c, view) for view in own),
            c.cap,
            c.region,
            c.band,
            continues=c.continues,
            is_scaled=bool(c.scalings),
        )
        for c, own in zip(diagram.channels, views, strict=True)
    )


def views_of(diagram: Diagram, channel: Channel) -> list[Seen]:
    if channel.blocks:
        return [_of_blocks(diagram, channel.blocks)]
    return [seen(diagram, probe) for probe in channel.probes]


def seen(diagram: Diagram, probe: Probe) -> Seen:
    """Close the points that are not open, and keep the signals and dynamics that a probe sees."""
    model, order = diagram.models[probe.model], diagram.structure.order
    cut = forms.system_of(model.family)
    m, p, n = len(model.inputs), len(model.outputs), len(model.points)
    nu, ny = cut.shape[1] - m - n, cut.shape[0] - p - n
    (z,), w = lft.signals([cut], len(probe.inputs) + nu)
    feed = np.vstack([lft.zeros(m, z.shape[1]), z[p : p + n], w[len(probe.inputs) :]])
    feed[[m + wire for wire in probe.opened]] = 0
    feed[list(probe.inputs)] += w[: len(probe.inputs)]
    system = lft.joined([cut], [feed], np.vstack([z[list(probe.outputs)], z[p + n :]]))

    graph, c = _Graph.of(system, diagram.structure, nu, ny), system.channels
    if not probe.opened:
        # Only the idle repeats of a block are left out, which are wired to nothing.
        wired = cut.M != 0
        u, y = wired[:, wired.shape[1] - nu :].any(axis=0), wired[len(wired) - ny :].any(axis=1)
        kept = graph.joined_to(np.r_[np.ones(c, bool), u, y, np.zeros(order, bool)])
    elif probe.inputs:
        kept = on_paths(graph.drives, graph.sources.sum(axis=1) > 0, graph.sinks.sum(axis=0) > 0)
    else:
        kept = graph.in_loops_through(np.arange(c, c + nu))
    reaches = [
        bool(system.parts.D[i, i] or on_paths(graph.drives, source, sink).any())
        for i, (source, sink) in enumerate(zip(graph.sources.T, graph.sinks, strict=False))
    ]
    system = reduced(system.only(np.unique(system.owners[kept[:c]]).tolist()))
    reals = list(forms.reals_of(model.family).values())
    family = forms.family_of(system, model.family.dt, model.family.assumptions, reals)
    family = family.map(lambda plant: Plant.partition(plant.loop, ny, nu, plant.dt))
    return Seen(family, kept[len(kept) - order :], np.array(reaches))


class _Graph(NamedTuple):
    """Which nodes drive which, which nodes each input drives, and which each output reads.

    The nodes are the plant's channels, u, y, and last the controller's states.
    """

    drives: Array
    sources: Array
    sinks: Array

    @classmethod
    def of(cls, system: Lft, gain: AffineGain, nu: int, ny: int) -> _Graph:
        P = Plant.partition(Loop(*(M != 0 for M in system.parts)), ny, nu, 0.0)
        K = controller_loop((gain.offset != 0) | gain.basis.any(axis=0), gain.nmeas, gain.ncon)
        counts = [system.channels, nu, ny, gain.order]
        c, u, y, x = (slice(end - n, end) for n, end in zip(counts, np.cumsum(counts), strict=True))
        size, (nz, nw) = sum(counts), P.D11.shape
        drives, sources, sinks = (np.zeros(s, bool) for s in ((size, size), (size, nw), (nz, size)))
        drives[c, c] = P.A | (system.owners[:, None] == system.owners)
        drives[c, u], drives[y, c], drives[y, u] = P.B2, P.C2, P.D22
        drives[x, x], drives[x, y] = K.A, K.B[:, :ny]
        drives[u, x], drives[u, y] = K.C[:nu], K.D[:nu, :ny]
        sources[c], sources[y], sinks[:, c], sinks[:, u] = P.B1, P.D21, P.C1, P.D12
        return cls(drives, sources, sinks)

    def joined_to(self, nodes: Array) -> Array:
        """Say which nodes are joined to one of these, in either direction."""
        _, labels = connected_components(self.drives, connection="weak")
        return np.isin(labels, labels[nodes])

    def in_loops_through(self, nodes: Array) -> Array:
        """Say which nodes lie in a loop that passes one of these."""
        _, labels = connected_components(self.drives, connection="strong")
        return np.isin(labels, labels[nodes]) & (np.bincount(labels)[labels] > 1)


def _of_blocks(diagram: Diagram, names: Sequence[str]) -> Seen:
    """Around a plant with no states and no gain, the loop's poles are the controller's."""
    gain, first = diagram.structure, diagram.models[0].family
    counts = np.zeros(gain.order, bool)
    for block, own in zip(diagram.blocks, diagram.slots, strict=False):
        if block.name in names:
            counts[own[0][0][block.gains.ncon :] - gain.ncon] = True
    rates = gain.offset[gain.ncon :, gain.nmeas :] - np.eye(gain.order) * bool(first.dt)
    is_integrator = ~(rates.any(axis=1) | gain.basis[:, gain.ncon :, gain.nmeas :].any(axis=(0, 2)))
    ncon, nmeas = first.nominal.gain_shape
    nothing = Plant.partition(static(np.zeros((nmeas, ncon))), nmeas, ncon, first.dt)
    return Seen(PolynomialFamily((nothing,)), counts & ~is_integrator, np.zeros(0, bool))


def with_states(plant: Plant, counts: Array) -> Plant:
    """Add the controller's states that count. The gain's other rows and columns then do nothing."""
    kept = np.r_[np.ones(plant.nstates, bool), counts]
    A, B1, B2, C1, C2, *rest = plant.augmented(len(counts)).matrices
    return plant.with_matrices(
        [A[kept][:, kept], B1[kept], B2[kept], C1[:, kept], C2[:, kept], *rest]
    )


def weighted(plant: Plant, channel: Channel, nscalings: int) -> Plant:
    """Build a channel's scalings, reference and weights into a plant."""
    plant = _with_scalings(plant, channel.scalings, nscalings)
    nz, nw = plant.D11.shape

    def each(weight: Loop, size: int) -> Loop:
        return append(*[weight] * size) if weight.D.shape == (1, 1) else weight

    if channel.offset or channel.slope != 1:
        plant = plant.filtered(static(channel.slope * np.eye(nz)))
        plant = plant._replace(D11=plant.D11 + channel.offset * np.eye(nz))
    if channel.reference is not None:
        C1, D12 = (np.pad(M, ((0, nw), (0, 0))) for M in (plant.C1, plant.D12))
        plant = plant._replace(C1=C1, D11=np.vstack([plant.D11, np.eye(nw)]), D12=D12)
        both = append(static(np.eye(nz)), channel.reference)
        plant = plant.filtered(series(both, static(np.hstack([np.eye(nz), -np.eye(nz)]))))
    left, right = channel.left, channel.right
    if left is not None and right is None and left.D.shape == (1, 1) and nw < nz:
        left, right = None, left  # a scalar weight takes fewer states on the narrower side
    if left is not None:
        plant = plant.filtered(each(left, nz))
    if right is not None:
        A, B, C, D = each(right, nw)
        plant = plant.dual().filtered(Loop(A.T, C.T, B.T, D.T)).dual()
    return plant


def _with_scalings(plant: Plant, own: Sequence[int], count: int) -> Plant:
    """Add the channels of all scalings d. Each of `own` multiplies a w by d, and divides a z."""
    if not count:
        return plant
    A, B1, B2, C1, C2, D11, D12, D21, D22, dt = plant
    more = 2 * count
    B2, D12 = (np.pad(M, ((0, 0), (0, more))) for M in (B2, D12))
    C2, D21 = (np.pad(M, ((0, more), (0, 0))) for M in (C2, D21))
    D22, (nu, ny) = np.pad(D22, (0, more)), plant.gain_shape
    for i, index in enumerate(own, 1):
        # The gain is d - 1. The first repeat adds that times w to w.
        u, y = nu + 2 * index, ny + 2 * index
        B2[:, u], D12[:, u], D22[:ny, u], D21[y, i] = B1[:, i], D11[:, i], D21[:ny, i], 1
    for i, index in enumerate(own, 1):
        # The second takes that times the new z from the old z.
        u, y = nu + 2 * index + 1, ny + 2 * index + 1
        D12[i, u] = -1
        C2[y], D21[y], D22[y] = C1[i], D11[i], D12[i]
    return Plant(A, B1, B2, C1, C2, D11, D12, D21, D22, dt)


def whole_loops(diagram: Diagram) -> tuple[Family, ...]:
    """Return each model from its inputs to its outputs, with no point open."""
    plain = partial(weighted, channel=Channel(Kind.HINF), nscalings=diagram.nscalings)
    probes = (
        Probe(index, tuple(range(len(model.outputs))), tuple(range(len(model.inputs))))
        for index, model in enumerate(diagram.models)
    )
    return tuple(seen(diagram, probe).family.map(plain) for probe in probes)
