"""The form of a problem, and the statuses, that Clarabel and Moreau share."""

from typing import Any

import numpy as np
import scipy.sparse

# They call a problem unbounded on an improving ray alone, as their users see it.
STATUSES = {"Solved": 0, "PrimalInfeasible": 2, "DualInfeasible": 3}


def conic_form(c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any) -> tuple[Any, ...]:
    """q, A and b, with the equalities first and every finite bound as a row."""
    identity = scipy.sparse.eye_array(len(c))
    blocks = [scipy.sparse.csr_array(block) for block in (A_eq, A_ub, -identity, identity)]
    b = np.concatenate([b_eq, b_ub, -bounds[:, 0], bounds[:, 1]])
    return c, scipy.sparse.vstack(blocks, format="csr")[np.isfinite(b)], b[np.isfinite(b)]
