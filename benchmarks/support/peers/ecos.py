"""ECOS, an interior-point solver of cone programs. Its Python interface sets up for each call."""

import ecos
import scipy.sparse

from benchmarks.support.peers import Call
from benchmarks.support.peers.conic_form import ConicForm


def on_forms(forms: list[ConicForm]) -> Call:
    def arguments(form: ConicForm) -> tuple:
        q, A, b, first, sizes = form
        G, A = scipy.sparse.csc_matrix(A[first:]), scipy.sparse.csc_matrix(A[:first])
        cones = {"l": form.inequalities, "q": list(sizes)}
        return q, G, b[first:], cones, *((A, b[:first]) if first else ())

    each = list(map(arguments, forms))
    return lambda: [ecos.solve(*one, verbose=False)["info"]["pcost"] for one in each]
