"""Static, fixed-order and structured output feedback for python-control, with proofs.

Every design function returns a `Design`, which unpacks as ``K, CL, gamma, info``. The law is
``u = +K y``, and `gamma` is an upper bound that ``design.certificate`` proves.
"""

from typing import TYPE_CHECKING

from softoolbox.analysis import RobustStability, WorstCaseGain, certify, robstab, wcgain
from softoolbox.design import Attempt, Design, Info
from softoolbox.direct.options import Direct
from softoolbox.errors import DesignError, Interrupted, NoSolutionFound, NotProved, NotStabilizable
from softoolbox.lmi.options import (
    AlphaSweep,
    ConeComplementarity,
    CoordinateDescent,
    GuaranteedCost,
    Linearization,
    RiccatiIteration,
    TwoStage,
)
from softoolbox.model.goals import H2, EnergyToPeak, Hinf, Poles, PulseToEnergy, StableController
from softoolbox.model.structures import PID, Decentralized, Dynamic, Gain, Tied
from softoolbox.model.systems import plant
from softoolbox.model.uncertain import UncertainStateSpace
from softoolbox.proof.certificate import Certificate
from softoolbox.synthesis import loopsyn_static, sofh2, sofhinf, soflqr, sofstab, structured_gain
from softoolbox.weighting import augw, makeweight

if TYPE_CHECKING:
    from softoolbox.matfile import load, loadmat, read_plant
else:

    def __getattr__(name: str) -> object:
        """Import the file readers on first use, to keep `import softoolbox` quick."""
        if name not in ("load", "loadmat", "read_plant"):
            raise AttributeError(f"module 'softoolbox' has no attribute {name!r}")
        from softoolbox import matfile

        return getattr(matfile, name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


__version__ = "0.1.0"

__all__ = [
    "H2",
    "PID",
    "AlphaSweep",
    "Attempt",
    "Certificate",
    "ConeComplementarity",
    "CoordinateDescent",
    "Decentralized",
    "Design",
    "DesignError",
    "Direct",
    "Dynamic",
    "EnergyToPeak",
    "Gain",
    "GuaranteedCost",
    "Hinf",
    "Info",
    "Interrupted",
    "Linearization",
    "NoSolutionFound",
    "NotProved",
    "NotStabilizable",
    "Poles",
    "PulseToEnergy",
    "RiccatiIteration",
    "RobustStability",
    "StableController",
    "Tied",
    "TwoStage",
    "UncertainStateSpace",
    "WorstCaseGain",
    "augw",
    "certify",
    "load",
    "loadmat",
    "loopsyn_static",
    "makeweight",
    "plant",
    "read_plant",
    "robstab",
    "sofh2",
    "sofhinf",
    "soflqr",
    "sofstab",
    "structured_gain",
    "wcgain",
]
