"""Clarabel's and Moreau's verdicts on one LP, at their default settings."""

from typing import Any

import clarabel
import moreau
import numpy as np
import scipy.sparse

# They call a problem unbounded on an improving ray alone, as their users see it.
STATUSES = {"Solved": 0, "PrimalInfeasible": 2, "DualInfeasible": 3}


def _conic(c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any) -> tuple[Any, ...]:
    """P, q, A and b, with the equalities first and every finite bound as a row."""
    identity = scipy.sparse.eye_array(len(c))
    blocks = [scipy.sparse.csr_array(block) for block in (A_eq, A_ub, -identity, identity)]
    b = np.concatenate([b_eq, b_ub, -bounds[:, 0], bounds[:, 1]])
    A = scipy.sparse.vstack(blocks, format="csr")[np.isfinite(b)]
    return scipy.sparse.csc_array((len(c), len(c))), c, A.tocsc(), b[np.isfinite(b)]


def by_clarabel(**problem: Any) -> tuple[int, float]:
    data, equalities = _conic(**problem), len(problem["b_eq"])
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(data[3]) - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(*data, cones, settings).solve()
    return STATUSES.get(str(solution.status), 4), solution.obj_val


def by_moreau(**problem: Any) -> tuple[int, float]:
    (P, q, A, b), equalities = _conic(**problem), len(problem["b_eq"])
    cones = moreau.Cones(num_zero_cones=equalities, num_nonneg_cones=len(b) - equalities)
    settings = moreau.Settings(solver="ipm", device="cpu")
    try:
        solver = moreau.Solver(P.tocsr(), q, A.tocsr(), b, cones, settings)
        x = solver.solve().x
    except (ValueError, RuntimeError):
        return 4, np.nan
    return STATUSES.get(solver.info.status.name, 4), q @ x


PEERS = {"Clarabel": by_clarabel, "Moreau": by_moreau}
