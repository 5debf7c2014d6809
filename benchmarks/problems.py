"""The benchmark's problems, and a judge of gains that shares no code with the toolbox."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import control as ct
import numpy as np
import scipy.io
import scipy.linalg
import scipy.optimize
from slycot import ab13dd

HERE = Path(__file__).parent


class Plant(NamedTuple):
    """dx = A x + B1 w + B2 u,  z = C1 x + D11 w + D12 u,  y = C2 x + D21 w."""

    A: np.ndarray
    B1: np.ndarray
    B2: np.ndarray
    C1: np.ndarray
    C2: np.ndarray
    D11: np.ndarray
    D12: np.ndarray
    D21: np.ndarray

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.B2.shape[1], self.C2.shape[0]

    def close(self, K: np.ndarray) -> tuple[np.ndarray, ...]:
        """The state-space matrices from w to z under u = K y."""
        A, B1, B2, C1, C2, D11, D12, D21 = self
        return A + B2 @ K @ C2, B1 + B2 @ K @ D21, C1 + D12 @ K @ C2, D11 + D12 @ K @ D21

    def statespace(self, dt: float = 0) -> ct.StateSpace:
        A, B1, B2, C1, C2, D11, D12, D21 = self
        D = np.block([[D11, D12], [D21, np.zeros(self.gain_shape).T]])
        return ct.ss(A, np.hstack([B1, B2]), np.vstack([C1, C2]), D, dt)

    def augmented(self, order: int) -> "Plant":
        """The plant on which [[Dc, Cc], [Bc, Ac]] acts as a static gain."""
        A, B1, B2, C1, C2, D11, D12, D21 = self
        rows, columns, I = ((0, order), (0, 0)), ((0, 0), (0, order)), np.eye(order)
        B2, C2 = scipy.linalg.block_diag(B2, I), scipy.linalg.block_diag(C2, I)
        A, B1, C1 = np.pad(A, (0, order)), np.pad(B1, rows), np.pad(C1, columns)
        return Plant(A, B1, B2, C1, C2, D11, np.pad(D12, columns), np.pad(D21, rows))

    def loop_shaping(self) -> "Plant":
        """The plant whose closed loop is [K; I] (I - G K)^-1 [G, I], with G = (A, B2, C2)."""
        ncon, nmeas = self.gain_shape
        to_u, to_y = np.hsplit(np.eye(ncon + nmeas), [ncon])
        A, B, C = self.A, self.B2, self.C2
        return Plant(A, B @ to_u.T, B, to_y @ C, C, to_y @ to_y.T, to_u, to_y.T)


@dataclass(frozen=True)
class Problem:
    name: str
    cost: str  # hinf, h2 or ncf
    plant: Plant
    best_known: float
    target: float
    hifoo: float
    order: int = 0

    @property
    def generalized(self) -> Plant:
        plant = self.plant.loop_shaping() if self.cost == "ncf" else self.plant
        return plant.augmented(self.order) if self.order else plant

    @property
    def label(self) -> str:
        return f"{self.name} {self.cost}" + f" order {self.order}" * bool(self.order)


def read_plant(path: Path) -> Plant:
    data = scipy.io.loadmat(path)
    names = ("A", "B1", "B", "C1", "C", "D11", "D12", "D21")
    return Plant(*(np.array(data[name], float) for name in names))


def read_problems(plants: Path, table: Path = HERE / "references.csv") -> list[Problem]:
    with open(table, newline="") as file:
        return [
            Problem(
                row["plant"],
                row["cost"],
                read_plant(plants / f"{row['plant']}.mat"),
                float(row["best_known"]),
                float(row["target"]),
                float(row.get("hifoo") or "nan"),
                int(row.get("order", 0)),
            )
            for row in csv.DictReader(file)
        ]


def peak(A, B, C, D, discrete: bool = False) -> tuple[float, float]:
    """SLICOT's largest gain over frequency, and where it is reached. It can miss a peak."""
    n, domain = len(A), "D" if discrete else "C"
    return ab13dd(domain, "I", "S", "D", n, B.shape[1], len(C), A, np.eye(n), B, C, D, 1e-10)


def swept_peak(A, B, C, D, discrete: bool = False) -> tuple[float, float]:
    """The same from a frequency sweep, refined around its highest points."""

    def gains(omega: np.ndarray) -> np.ndarray:
        s = np.exp(1j * omega) if discrete else 1j * omega
        X = np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None])
        return np.linalg.norm(C @ X + D, 2, axis=(1, 2))

    poles = np.linalg.eigvals(A).astype(complex)
    poles = np.log(poles + 1e-12) if discrete else poles
    spread = np.geomspace(abs(poles).min() / 30, abs(poles).max() * 30, 120)
    omega = np.unique(np.r_[0, abs(poles.imag), spread].clip(max=np.pi if discrete else None))
    values = np.concatenate([gains(part) for part in np.array_split(omega, 1 + len(A) // 8)])
    tops = np.flatnonzero((values >= np.r_[0, values[:-1]]) & (values >= np.r_[values[1:], 0]))
    best = values.max(), omega[values.argmax()]
    for i in sorted(tops, key=values.__getitem__)[-3:]:
        bounds = omega[max(i - 1, 0)], omega[min(i + 1, len(omega) - 1)]
        found = scipy.optimize.minimize_scalar(
            lambda w: -gains(np.array([w]))[0],
            bounds=bounds,
            options={"xatol": 1e-4 * np.ptp(bounds)},
        )
        best = max(best, (-found.fun, found.x))
    return best


def norm(plant: Plant, K: np.ndarray, cost: str, discrete: bool = False) -> float:
    """The closed loop's H2 or H-infinity norm; infinite unless it is stable."""
    A, B, C, D = plant.close(K)
    poles = np.linalg.eigvals(A)
    if (abs(poles).max() >= 1) if discrete else (poles.real.max() >= 0):
        return np.inf
    if cost != "h2":
        return max(find(A, B, C, D, discrete)[0] for find in (peak, swept_peak))
    A, T = scipy.linalg.matrix_balance(A, permute=False)
    B, C = np.linalg.solve(T, B), C @ T
    if discrete:
        X = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
    elif abs(D).max() > 1e-12:
        return np.inf
    else:
        X = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    return float(np.sqrt(abs(np.trace(C @ X @ C.T + D @ D.T))))
