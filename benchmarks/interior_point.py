"""Time the toolbox's interior-point solver against Clarabel, on the inequalities of real proofs.

Both get the same blocks. Clarabel is called without CVXPY, and stops by the same rule: at the first
point whose margin is larger than the duality gap.
"""

import time
from collections.abc import Sequence
from unittest import mock

import clarabel
import numpy as np
import scipy.sparse
from growth import chain

import softoolbox as sof
from softoolbox.prove.lyapunov.interior_point import BOX, NO_MARGIN, Blocks, interior_point

SIZES = [(4, 4), (8, 8), (32, 8), (8, 14), (4, 20)]  # vertices and states


def conic_form(groups: Sequence[Blocks], count: int) -> tuple:
    """Return Clarabel's data for: maximise t, with every block at least t I, and x in the box."""
    A, b, cones = [], [], []
    for group in groups:
        size = group.constant.shape[-1]
        i, j = np.tril_indices(size)
        weights = np.where(i == j, 1, np.sqrt(2))
        for constant, linear, columns in zip(*group, strict=True):
            rows = np.zeros((len(i), count + 1))
            rows[:, columns], rows[:, -1] = -(linear[:, i, j] * weights).T, i == j
            A.append(scipy.sparse.csc_array(rows))
            b.append(constant[i, j] * weights)
            cones.append(clarabel.PSDTriangleConeT(size))
    box = np.vstack([np.eye(count + 1), -np.eye(count, count + 1)])
    A.append(scipy.sparse.csc_array(box / np.r_[np.full(count, BOX), 1]))
    b.append(np.ones(len(box)))
    cones.append(clarabel.NonnegativeConeT(len(box)))
    P = scipy.sparse.csc_matrix((count + 1, count + 1))
    return P, -box[count], scipy.sparse.csc_matrix(scipy.sparse.vstack(A)), np.hstack(b), cones


def by_clarabel(data: tuple) -> bool:
    def is_inside(info) -> bool:
        return info.res_primal < 1e-7 and -info.cost_primal > max(info.gap_abs, NO_MARGIN)

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    solver = clarabel.DefaultSolver(*data, settings)
    solver.set_termination_callback(is_inside)
    return solver.solve().x[-1] > NO_MARGIN


def calls_in_a_proof(vertices: int, states: int) -> list[tuple]:
    springs = np.random.default_rng(0).uniform(0.7, 1.3, (vertices, states // 2))
    P = sof.UncertainStateSpace([chain(each) for each in springs])
    with (
        mock.patch("softoolbox.prove.choice.MOST_AXES", -1),  # Lyapunov matrices, and no cover
        mock.patch("softoolbox.prove.lyapunov.cell.interior_point", wraps=interior_point) as solver,
    ):
        sof.certify(P, -np.eye(2))
    return [call.args for call in solver.call_args_list]


def main() -> None:
    for vertices, states in SIZES:
        calls = calls_in_a_proof(vertices, states)
        forms = [conic_form(groups, len(start)) for groups, start, _ in calls]
        began = time.process_time()
        ours = sum(interior_point(*call) is not None for call in calls)
        halfway = time.process_time()
        theirs = sum(map(by_clarabel, forms))
        ratio = (time.process_time() - halfway) / (halfway - began)
        print(
            f"vertices={vertices} states={states} systems={len(calls)} solved={ours}"
            f" solved_by_clarabel={theirs} clarabel_over_ours={ratio:.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
