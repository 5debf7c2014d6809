"""Write the files beside this one. It was run once, under version 0.2, and they must keep opening.

It needs the root of the project on the path.
"""

import json
import pickle
from pathlib import Path

import control as ct

import softoolbox as sof
from tests.designs import made
from tests.released import shown

FOLDER, s = Path(__file__).parent, ct.tf("s")


def loop(structure):
    C = sof.tunable("C", structure)
    return sof.feedback(1 / (s + 1) ** 2 * sof.point("u") * C).named("r", "y")


def main():
    bounded = loop(sof.PID("PI", lower=0, upper=3))
    follow, margins = sof.goal.StepTracking("r", "y", 2), sof.goal.Margins("u", 6, 45)
    designs = {
        "with-blocks": made("with blocks"),
        "tuned": made("tuned"),
        "polytopic": made("polytopic"),
        "global": sof.systune(bounded, follow, margins, method="global"),
        "poles": sof.systune(loop(sof.PID("PI")), sof.Poles(decay=0.5)),
    }
    k = sof.ureal("k", 2, range=(1, 4))
    uncertain = sof.feedback(k / (s + 1) ** 3 * (1 + 0.1 * sof.ultidyn("d")) * sof.delay(0.1))
    pickles = {
        "designs": [designs["tuned"], designs["global"]],
        "models": [uncertain, k * s + sof.realp("a", 1), bounded],
        "goals": [follow, margins, sof.Poles(1, openings="u"), sof.TF(1, 2)],
        "margins": [sof.robstab(uncertain).margin, sof.diskmargin(2 / (s + 1) ** 3)],
    }
    record = {}
    for name, design in designs.items():
        design.save(FOLDER / f"{name}.mat")
        record[f"{name}.mat"] = shown(design)
    for name, things in pickles.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(things))
        record[f"{name}.pickle"] = shown(things)
    (FOLDER / "shown.json").write_text(json.dumps(record) + "\n")


if __name__ == "__main__":
    main()
