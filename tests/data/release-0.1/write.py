"""Write the saved designs and pickles beside this file, and the values that they showed.

This runs under commit 680d967, release 0.1, and under no later one: the files stand for what users
of that release have on disk, so they are never written again. With that commit checked out in
RELEASE, the command from the root of the project was

    PYTHONPATH=RELEASE:tests python tests/data/release-0.1/write.py
"""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import control as ct
import numpy as np

import softoolbox as sof

HERE = Path(__file__).parent
box = sof.UncertainStateSpace.from_parameters


def spring(k=1.0, c=0.1, b=1.0, d=0.0):
    return sof.plant(
        A=[[0, 1], [-k, -c]],
        B1=[[0], [1]],
        B2=[[0], [b]],
        C1=[[1, 0], [0, 0]],
        C2=np.eye(2),
        D12=[[0], [1]],
        D22=[[0], [d]],
    )


def models():
    springs = box(spring, k=(1, 4), c=(0.1, 0.5))
    return {
        "polytope": sof.UncertainStateSpace([spring(1, 0.1), spring(4, 0.2), spring(2, 0.5)]),
        "box": springs,
        "box-with-products": box(lambda k, b: spring(k * b, 0.3, b), k=(1, 2), b=(0.8, 1.2)),
        "uncertain-d22": box(lambda d: spring(d=d), d=(0.1, 0.3)),
        "sampled": box(spring, k=(1, 1.5)).sample(0.05),
        "euler": springs.sample(0.1, "euler"),
    }


def with_splits():
    """Return a design whose proof is a split, made of the proofs of the two halves."""
    from softoolbox.proof.certificate import Split

    def stability(*decays):
        vertices = [ct.ss([[-a, 5], [0, -1]], [0, 1], [1, 0], 0) for a in decays]
        return sof.certify(sof.UncertainStateSpace(vertices), 0, None)

    whole = stability(4, 0.01)
    halves = (stability(*ends).certificate.claims[0] for ends in [(4, 2.005), (2.005, 0.01)])
    split = Split(0, 1, *(half.evidence[0][0] for half in halves))
    claim = replace(whole.certificate.claims[0], evidence=((split,),))
    return replace(whole, certificate=replace(whole.certificate, claims=(claim,)))


def several_goals(dt):
    P, lag = spring(), ct.tf(1, [1, 1])
    P, lag = (P.sample(dt), lag.sample(dt)) if dt else (P, lag)
    return sof.structured_gain(
        P,
        minimize=[sof.Hinf(outputs=0, weight=lag), sof.H2(weight=0.5)],
        subject_to=[
            sof.Hinf(outputs=1) <= 1.2,
            sof.Poles(decay=0.3, damping=0.5, max_frequency=3),
            sof.StableController(),
        ],
        starts=4,
    )


def designs(sets):
    G = ct.ss(ct.tf(1, [1, 3, 3, 1]))
    tracking = sof.augw(G, ct.tf([0.5, 0.3], [1, 0.003]), 0.1)
    pair = ct.ss([[-1, 0.3], [0.2, -2]], np.eye(2), np.eye(2), 0)
    two_loops = sof.augw(pair, ct.tf([0.5, 0.3], [1, 0.003]), 0.1)
    servo = ct.tf(1, [1, 2, 1], inputs="force", outputs="angle"), ct.tf([2, 1], [1, 0]), 1.5
    pendulum = ct.ss([[0, 1], [1, 0]], [[0], [1]], np.eye(2), 0)
    cancelling = sof.plant(A=-1, B1=1, B2=1, C1=1, C2=1, D11=0.1 * 3, D12=3, D21=1)
    pid = sof.structured_gain(tracking, 1, 1, sof.PID(), starts=2)
    blocks = sof.Decentralized(sof.PID("PI"), sof.Dynamic(1))
    return {
        "sofstab": sof.sofstab(ct.tf(1, [1, -1.5], True, outputs="θ"), 1, 1),
        "sofh2": sof.sofh2(spring().sample(0.2), starts=2),
        "sofhinf": sof.sofhinf(spring(), structure=[[np.nan, -1]], starts=2),
        "soflqr": sof.soflqr(pendulum, 1, 1, starts=2),
        "loopsyn": sof.loopsyn_static(*servo, starts=2),
        "alpha-sweep": sof.loopsyn_static(*servo, method="alpha-sweep"),
        "dynamic": sof.sofhinf(spring()[:3, :], 1, 1, order=1, starts=2),
        "pid": pid,
        "pid-discrete": sof.structured_gain(tracking.sample(0.1), 1, 1, sof.PID(Tf=0.3), starts=2),
        "pid-certified": sof.certify(tracking, pid),
        "decentralised": sof.structured_gain(two_loops, 2, 2, blocks, starts=2),
        "tied": sof.structured_gain(two_loops, 2, 2, sof.Tied([np.eye(2)]), starts=2),
        "goals": several_goals(0),
        "goals-with-polygon": several_goals(0.2),
        "list": sof.sofhinf([spring(), spring(4) * ct.tf(9, [1, 9])], 2, 1, starts=2),
        "no-states": sof.sofhinf(ct.ss([], [], [], [[1, 1], [0, 1], [1, 0]], 0), 1, 1),
        "feedthrough": sof.certify(cancelling, -0.1, sof.H2()),
        "polytope": sof.sofh2(sets["polytope"], starts=2),
        "box": sof.sofhinf(sets["box"], starts=2),
        "box-with-products": sof.sofhinf(sets["box-with-products"], starts=2),
        "uncertain-d22": sof.certify(sets["uncertain-d22"], [[0, -1]]),
        "sampled": sof.certify(sets["sampled"], [[0, -1]], sof.EnergyToPeak()),
        "euler": sof.certify(sets["euler"], [[0, -1]], sof.PulseToEnergy()),
        "split": with_splits(),
    }


def attempt():
    try:
        sof.sofhinf(spring(), subject_to=sof.Hinf() <= 0.01, starts=1)
    except sof.NoSolutionFound as failure:
        return failure.best


def pickles(sets, made):
    kept = ["pid", "loopsyn", "alpha-sweep", "goals-with-polygon", "list", "box-with-products"]
    unstable = [ct.ss(A, [1, 0], [1, 0], 0) for A in ([[-1, 3], [0, -1]], [[-1, 0], [3, -1]])]
    return {
        "models": sets,
        "closed-loops": {name: made[name].CL for name in ("box", "uncertain-d22")},
        "designs": {name: made[name] for name in kept},
        "certificates": {name: made[name].certificate for name in ("split", "polytope")},
        "attempt": attempt(),
        "analyses": {
            "wcgain": sof.wcgain(made["box"].CL),
            "stable": sof.robstab(sets["box-with-products"]),
            "unstable": sof.robstab(sof.UncertainStateSpace(unstable)),
        },
        "goals": [
            sof.Hinf(outputs="z1", weight=ct.tf(1, [1, 1])),
            sof.H2(inputs=[0], weight=0.5) <= 2,
            sof.EnergyToPeak(),
            sof.PulseToEnergy(),
            sof.Poles(0.1, 0.5, 10),
            sof.StableController(),
        ],
        "structures": [
            sof.Gain([[1, 0], [0, 1]], lower=0, upper=5),
            sof.Tied([np.eye(2)], np.ones((2, 2))),
            sof.Decentralized(sof.PID("PD", Tf=0.1), sof.Dynamic(2)),
        ],
        "methods": [
            sof.Direct(),
            sof.AlphaSweep(),
            sof.ConeComplementarity(),
            sof.CoordinateDescent(),
            sof.GuaranteedCost(),
            sof.Linearization(),
            sof.RiccatiIteration(),
            sof.TwoStage(),
        ],
    }


def main():
    from released import shown

    sets = models()
    made, values = designs(sets), {}
    for name, design in made.items():
        design.save(HERE / f"{name}.mat")
        values[f"{name}.mat"] = shown(sof.load(HERE / f"{name}.mat"))
    for name, thing in pickles(sets, made).items():
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(thing))
        values[f"{name}.pickle"] = shown(thing)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in values.items())
    (HERE / "shown.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
