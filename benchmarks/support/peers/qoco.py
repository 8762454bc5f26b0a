"""QOCO, an interior-point solver of cone programs with quadratic objectives."""

import qoco
import scipy.sparse

from benchmarks.support.peers import Call
from benchmarks.support.peers.conic_form import ConicForm


def on_forms(forms: list[ConicForm]) -> Call:
    """Set up once, and then updated."""
    q, shared, b, first, sizes = forms[0]
    solver, G = qoco.QOCO(), scipy.sparse.csc_matrix(shared[first:])
    equalities = (scipy.sparse.csc_matrix(shared[:first]), b[:first]) if first else (None, None)
    cones = forms[0].inequalities, len(sizes), sizes
    solver.setup(len(q), G.shape[0], first, None, q, *equalities, G, b[first:], *cones)
    varies = forms[-1].A is not shared
    values = [form.A[first:].tocsc().data if varies else None for form in forms]

    def value(form: ConicForm, entries: object) -> float:
        if varies:
            solver.update_matrix_data(G=entries)
        solver.update_vector_data(c=form.q, h=form.b[first:] if varies else None)
        return solver.solve().obj

    return lambda: list(map(value, forms, values))
