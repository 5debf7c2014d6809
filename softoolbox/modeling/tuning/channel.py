"""A goal on a diagram in plain arrays: where it looks, and how it weighs what it sees."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from softoolbox.numerics.loop import Loop
from softoolbox.problem.kinds import Kind
from softoolbox.problem.region import Poles


class Probe(NamedTuple):
    """Outputs and inputs of one model, as `Places` counts them, and the wires that are open."""

    model: int
    outputs: tuple[int, ...] = ()
    inputs: tuple[int, ...] = ()
    opened: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Channel:
    """The norm of ``left (slope T + offset I - reference) right``, or a region for the poles.

    T is the closed loop that each of `probes` sees. A scalar weight or reference applies to each
    signal. With `scalings`, T is D^-1 T D, where D is 1 and then those of the diagram's scalings.
    With `blocks`, the poles are those of these tunable blocks alone. `subject` says in a word what
    is weighed, and `note` what the user should know. A goal with two channels `continues` in the
    second.
    """

    kind: Kind
    label: str = ""
    cap: float | None = None
    probes: tuple[Probe, ...] = ()
    left: Loop | None = None
    right: Loop | None = None
    slope: float = 1.0
    offset: float = 0.0
    reference: Loop | None = None
    scalings: tuple[int, ...] = ()
    band: tuple[float, float] | None = None
    region: Poles | None = None
    blocks: tuple[str, ...] = ()
    subject: str = "gain"
    note: str = ""
    continues: bool = False
