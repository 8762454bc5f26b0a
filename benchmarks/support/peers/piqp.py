"""PIQP, a proximal interior-point solver of dense and sparse problems."""

from typing import Any

import numpy as np
import piqp
import scipy.sparse

from benchmarks.support.peers import Call
from jaxipm._workloads import Workload

MATRICES = {"P", "A", "G"}


def in_turn(
    shared: dict[str, Any], changes: list[dict[str, Any]], sparse: bool, tol: float | None = None
) -> Call:
    """One solver, set up once and updated for each problem. An unsolved problem's value is NaN.

    What the problems share, and what each one changes, go by PIQP's names.
    """
    solver = piqp.SparseSolver() if sparse else piqp.DenseSolver()
    if tol:
        solver.settings.eps_abs = solver.settings.eps_rel = tol

    def matrix(A: Any) -> Any:
        A = scipy.sparse.csc_matrix(A)
        return A if sparse else A.toarray(order="F")

    def converted(data: dict[str, Any]) -> dict[str, Any]:
        return {name: matrix(part) if name in MATRICES else part for name, part in data.items()}

    changes = list(map(converted, changes))
    solver.setup(**converted(shared) | changes[0])
    solver.settings.preconditioner_reuse_on_update = MATRICES.isdisjoint(changes[0])

    def value(change: dict[str, Any]) -> float:
        solver.update(**change)
        return solver.result.info.primal_obj if solver.solve() == piqp.PIQP_SOLVED else np.nan

    return lambda: list(map(value, changes))


def on_workload(w: Workload, sparse: bool, tol: float | None = None) -> Call:
    count, n = w.c.shape
    rows = {"G": w.A, "h_u": w.b} if w.tall else {"A": w.A, "b": w.b}
    shared, own = {} if w.tall else {"x_l": np.zeros(n)}, {"c": w.c}
    (shared if w.shared else own).update(rows)
    if np.ndim(w.P):
        own["P"] = w.P
    else:
        shared["P"] = (w.P or 0) * np.eye(n)
    changes = [{name: part[i] for name, part in own.items()} for i in range(count)]
    return in_turn(shared, changes, sparse, tol)
