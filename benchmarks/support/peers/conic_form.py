"""The form of a problem, and the statuses, that the conic solvers share."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

# They call a problem unbounded on an improving ray alone, as their users see it.
STATUSES = {"Solved": 0, "PrimalInfeasible": 2, "DualInfeasible": 3}


class ConicForm(NamedTuple):
    """Minimise qᵀx with b − A x in a cone: zero, then non-negative, then second-order cones."""

    q: np.ndarray
    A: scipy.sparse.csr_array
    b: np.ndarray
    equalities: int
    sizes: tuple[int, ...]

    @property
    def inequalities(self) -> int:
        return len(self.b) - self.equalities - sum(self.sizes)


def conic_form(
    c: Any,
    A_ub: Any,
    b_ub: Any,
    A_eq: Any,
    b_eq: Any,
    bounds: Any,
    A_soc: Any = None,
    b_soc: Any = (),
    soc_sizes: tuple[int, ...] = (),
) -> ConicForm:
    """Every finite bound becomes a row."""
    identity = scipy.sparse.eye_array(len(c))
    blocks = A_eq, A_ub, -identity, identity, *([] if A_soc is None else [A_soc])
    A = scipy.sparse.vstack([scipy.sparse.csr_array(block) for block in blocks], format="csr")
    b = np.concatenate([b_eq, b_ub, -bounds[:, 0], bounds[:, 1], b_soc])
    return ConicForm(c, A[np.isfinite(b)], b[np.isfinite(b)], len(b_eq), tuple(soc_sizes))
