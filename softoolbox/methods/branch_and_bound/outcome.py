"""What the global method hands to the pipeline."""

from __future__ import annotations

from dataclasses import dataclass

from softoolbox.certificate.exclusion.infeasibility import Infeasibility
from softoolbox.problem.method import Outcome
from softoolbox.prove.build import Proof


@dataclass(frozen=True, eq=False)
class GlobalOutcome(Outcome):
    """It comes with its proof, since the gap to close depends on the bound that is proved."""

    proof: Proof | None = None
    infeasibility: Infeasibility | None = None
