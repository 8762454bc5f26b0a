"""Clarabel, an interior-point solver of conic problems."""

from typing import Any

import clarabel
import scipy.sparse

from benchmarks.support.peers import UNDECIDED
from benchmarks.support.peers.conic_form import STATUSES, conic_form


def verdict(P: Any = None, tol: float | None = None, **problem: Any) -> tuple[int, float]:
    (q, A, b), equalities = conic_form(**problem), len(problem["b_eq"])
    P = (
        scipy.sparse.csc_array((len(q), len(q)))
        if P is None
        else scipy.sparse.triu(P, format="csc")
    )
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(b) - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    if tol:
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
    solution = clarabel.DefaultSolver(P, q, A.tocsc(), b, cones, settings).solve()
    return STATUSES.get(str(solution.status), UNDECIDED), solution.obj_val
