"""The controller structures that a user can ask for, each reduced to an `AffineGain`."""

from softoolbox.modeling.structures.decentralized import Decentralized
from softoolbox.modeling.structures.matrices import Dynamic, Gain, Tied
from softoolbox.modeling.structures.pid import PID, PID2
from softoolbox.modeling.structures.reduction import Sized, affine_gain, capped, sized_gain
from softoolbox.modeling.structures.transfer_function import TF

__all__ = [
    "PID",
    "PID2",
    "TF",
    "Decentralized",
    "Dynamic",
    "Gain",
    "Sized",
    "Tied",
    "affine_gain",
    "capped",
    "sized_gain",
]
