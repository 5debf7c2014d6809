"""The form in which every goal is measured."""

from typing import NamedTuple

from softoolbox.model.checks import Array


class Slopes(NamedTuple):
    """The smooth pieces of a goal whose value is the largest of them.

    A piece is a peak, a singular value or a pole. `gradients[k]` has the shape of the gain.
    `labels` are complex numbers that move little when the gain does, so that a piece can be
    recognised at the next gain. `noisy` says that rounding has spoilt the values.
    """

    values: Array
    gradients: Array
    labels: Array
    noisy: bool = False
