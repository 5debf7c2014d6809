"""Choose the data for the rules on poles."""

from __future__ import annotations

import numpy as np

from softoolbox.certificate.exclusion.evidence import Rule
from softoolbox.certificate.exclusion.poles import distance
from softoolbox.methods.branch_and_bound.centres import Centres
from softoolbox.numerics.checks import Array

# How many poles to try points at, and how far inside each to go, in units of its reach.
POLES = 2
STEPS = np.array([0.5, 1.5])
# The points to try on the real axis, as shares of the size of an unstable pole.
SHARES = np.array([0.2, 0.5, 0.8, 1.0])


def sign_pairs(centres: Centres) -> Array:
    """Pair the coefficient whose sign is surest with those that most have the other sign."""
    table = centres.d_on_cell
    table = table / abs(table).max(axis=-1, keepdims=True).clip(min=1e-300)
    least, greatest = table.min(axis=-1), table.max(axis=-1)
    rows = np.arange(len(table))
    surest = np.maximum(least, -greatest).argmax(axis=1)
    is_positive = (table[rows, surest].sum(axis=-1) > 0)[:, None]
    scores = np.where(is_positive, greatest + least / 8, -least - greatest / 8)
    others = scores.argsort(axis=1)[:, :2]
    pairs = np.stack(np.broadcast_arrays(others, surest[:, None]), axis=-1)
    return np.where(is_positive[..., None], pairs, pairs[..., ::-1]).astype(complex)


def crossing_pairs(centres: Centres) -> Array:
    """Pair a point beyond all poles with those at which d most surely has the other sign."""
    far, poles = centres.far, centres.poles
    sizes = np.sort(np.where(poles.real > 0, abs(poles), 0), axis=1)[:, -3:]
    points = np.hstack([0 * far, (sizes[..., None] * SHARES).reshape(len(far), -1)])
    values = centres.denominators(np.hstack([far, points])).real
    values = values[:, 1:] * np.sign(values[:, :1].sum(axis=-1, keepdims=True))
    scores = (values.max(axis=-1) + values.mean(axis=-1) / 8) / abs(values).max(axis=-1)
    best = np.take_along_axis(points, scores.argmin(axis=1)[:, None], 1)
    return np.stack([best, far], axis=-1).astype(complex)


def unstable_points(centres: Centres, hints: Array) -> Array:
    """Return points of the right half-plane just to the left of the least stable poles."""
    poles, reaches = centres.leading(centres.poles.real / centres.reaches, POLES)
    inside = (poles[..., None] - STEPS * reaches[..., None]).reshape(len(poles), -1)
    points = np.hstack([inside, poles - poles.real / 2, 1j * poles.imag, hints])
    # With no other choice, points that fall left of the axis would all land on the same one.
    along = np.where(points.real < 0, points.real / 2 * (-1) ** np.arange(points.shape[1]), 0)
    return points.real.clip(min=0) + 1j * (
        points.imag + along.clip(-abs(points) / 2, abs(points) / 2)
    )


def region_points(rule: Rule, centres: Centres, dt: float, limit: Array) -> Array:
    """Return points beyond an edge, just inside the poles that lie furthest beyond it."""
    limit = limit[:, None]

    def continuous(poles: Array, reaches: Array) -> tuple[Array, Array]:
        if not dt:
            return poles, reaches
        z = np.where(poles == -1, 1e-100, 1 + poles)
        s = np.log(z)
        return (s.real + 1j * s.imag.clip(-3.14159, 3.14159)) / dt, reaches / abs(z) / dt

    poles, reaches = continuous(centres.poles, centres.reaches)
    poles, reaches = continuous(*centres.leading(distance(rule, limit, poles) / reaches, POLES))
    if rule is Rule.DAMPING:
        damping = limit.clip(max=1)
        normal = np.sqrt(1 - damping**2) + 1j * damping + 0 * poles
    else:
        normal = np.ones(poles.shape) if rule is Rule.DECAY else np.exp(1j * np.angle(poles))
    gap = distance(rule, limit, poles)
    to_edge = gap - 1e-9 * (abs(poles) + abs(gap))
    if dt and rule is not Rule.DECAY:  # the rule looks for a pole around the point
        return np.hstack([poles, poles + normal * reaches])
    steps = [to_edge, np.minimum(gap / 2, to_edge - reaches / 8)]
    steps += [np.minimum(step * reaches, to_edge) for step in STEPS]
    return np.hstack([poles - normal * step for step in steps])
