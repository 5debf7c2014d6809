"""Plants for the tests, and measures of a closed loop that share no code with the toolbox."""

import json
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.optimize

import softoolbox as sof

ROOT = Path(__file__).parent.parent
PUBLIC_PLANTS = ROOT.parent / "shared" / "plants"


def example(paper, name):
    """Return the data of one of a paper's examples."""
    return json.loads((ROOT / "tests" / "data" / f"{paper}.json").read_text())[name]


def example_plant(paper, name):
    """Return an example's plant; uncertain if it has several vertices."""
    data = example(paper, name)
    vertices = [sof.plant(**vertex, dt=data["dt"]) for vertex in data["vertices"]]
    return vertices[0] if len(vertices) == 1 else sof.UncertainStateSpace(vertices)


def public_file(*parts):
    """Return the path of a third-party file, or skip the test."""
    path = PUBLIC_PLANTS.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"{path.name} is third-party data that is not distributed with the project")
    return path


def compleib(name):
    """Return a plant of COMPleib, or skip the test."""
    data = scipy.io.loadmat(public_file("compleib", f"{name}.mat"))
    blocks = {key: data[key] for key in ("A", "B1", "C1", "D11", "D12", "D21")}
    return sof.plant(**blocks, B2=data["B"], C2=data["C"])


def random_blocks(rng, n=4, nw=2, nu=2, nz=2, ny=2, dt=0):
    """Return the arguments of `sof.plant` for a plant that a static gain stabilises."""
    normal = rng.normal
    A, B2, C2 = normal(size=(n, n)), normal(size=(n, nu)), normal(size=(ny, n))
    poles = np.linalg.eigvals(A)
    A = 0.7 * A / abs(poles).max() if dt else A - (poles.real.max() + 0.7) * np.eye(n)
    return {
        "A": A - B2 @ (0.2 * normal(size=(nu, ny))) @ C2,
        "B1": normal(size=(n, nw)),
        "B2": B2,
        "C1": np.vstack([normal(size=(nz, n)), np.zeros((nu, n))]),
        "C2": C2,
        "D12": np.vstack([np.zeros((nz, nu)), np.eye(nu)]),
        "dt": dt,
    }


def random_plant(rng, **sizes):
    return sof.plant(**random_blocks(rng, **sizes))


def random_polytope(rng, count, spread=0.06, vary=("A", "B2", "C2"), **sizes):
    blocks = random_blocks(rng, **sizes)

    def vertex():
        moved = {M: blocks[M] + spread * rng.normal(size=blocks[M].shape) for M in vary}
        return sof.plant(**blocks | moved)

    return sof.UncertainStateSpace([vertex() for _ in range(count)])


def worst_pole(system):
    """Return the largest real part of a pole, or in discrete time the largest modulus."""
    poles = np.linalg.eigvals(system.A)
    return (abs(poles) if system.dt else poles.real).max(initial=-np.inf)


def is_stable(system):
    return worst_pole(system) < bool(system.dt)


def swept_hinf(system):
    """Return the H-infinity norm from a sweep with a refined top; infinite if unstable."""
    if not is_stable(system):
        return np.inf
    A, B, C, D = system.A, system.B, system.C, system.D
    if not len(A):
        return np.linalg.norm(D, 2)

    def gains(omega):
        s = np.exp(1j * omega) if system.dt else 1j * omega
        response = C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B) + D
        return np.linalg.norm(response, 2, axis=(1, 2))

    poles = np.linalg.eigvals(A).astype(complex)
    poles = np.log(poles + 1e-9) if system.dt else poles
    spread = np.geomspace(abs(poles).min() / 100, abs(poles).max() * 100, 300)
    omega = np.unique(np.r_[0, abs(poles.imag), spread].clip(max=np.pi if system.dt else np.inf))
    values = gains(omega)
    top = values.argmax()
    bounds = omega[max(top - 1, 0)], omega[min(top + 1, len(omega) - 1)]
    refined = scipy.optimize.minimize_scalar(lambda w: -gains(np.array([w]))[0], bounds=bounds)
    return max(values[top], -refined.fun, 0 if system.dt else np.linalg.norm(D, 2))


def output_covariance(system):
    """Return C X C' + D D', with X the controllability Gramian from python-control."""
    A, B, C, D = system.A, system.B, system.C, system.D
    X = (ct.dlyap if system.dt else ct.lyap)(A, B @ B.T) if len(A) else A
    return C @ X @ C.T + D @ D.T


def measured(goal, system):
    """Return the norm that a class of goal stands for; infinite if the system is unstable."""
    if goal is sof.Hinf or not is_stable(system):
        return swept_hinf(system)
    if goal is sof.PulseToEnergy:
        system = ct.ss(system.A.T, system.C.T, system.B.T, system.D.T, system.dt)
    covariance = output_covariance(system)
    return np.sqrt(abs(np.trace(covariance) if goal is sof.H2 else np.linalg.norm(covariance, 2)))
