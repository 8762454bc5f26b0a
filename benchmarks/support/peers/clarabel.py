"""Clarabel, an interior-point solver of conic problems."""

from typing import Any

import clarabel
import scipy.sparse

from benchmarks.support.peers import UNDECIDED, Call
from benchmarks.support.peers.conic_form import STATUSES, ConicForm, conic_form


def verdict(P: Any = None, tol: float | None = None, **problem: Any) -> tuple[int, float]:
    solution = set_up(conic_form(**problem), P, tol).solve()
    return status_of(solution), solution.obj_val


def on_forms(forms: list[ConicForm]) -> Call:
    """Set up once, and then updated."""
    solver, varies = set_up(forms[0], presolve_enable=False), forms[-1].A is not forms[0].A
    updates = [
        {"q": form.q} | ({"A": form.A.tocsc().data, "b": form.b} if varies else {})
        for form in forms
    ]

    def value(update: dict[str, Any]) -> float:
        solver.update(**update)
        return solver.solve().obj_val

    return lambda: list(map(value, updates))


def status_of(solution: Any) -> int:
    return STATUSES.get(str(solution.status), UNDECIDED)


def set_up(form: ConicForm, P: Any = None, tol: float | None = None, **changes: Any) -> Any:
    q, A, b, equalities, sizes = form
    P = scipy.sparse.triu(
        scipy.sparse.csc_array((len(q), len(q))) if P is None else P, format="csc"
    )
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(form.inequalities)]
    cones += map(clarabel.SecondOrderConeT, sizes)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    if tol:
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
    for name, value in changes.items():
        setattr(settings, name, value)
    return clarabel.DefaultSolver(P, q, A.tocsc(), b, cones, settings)
