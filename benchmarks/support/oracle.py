"""The right answer to an LP in `linprog`'s terms, by HiGHS."""

from typing import Any

import numpy as np
import scipy.sparse

# By HiGHS's status with the costs, and its status without them.
VERDICTS = {
    ("kInfeasible", "kInfeasible"): 2,
    ("kUnboundedOrInfeasible", "kInfeasible"): 2,
    ("kUnbounded", "kOptimal"): 3,
    ("kUnboundedOrInfeasible", "kOptimal"): 3,
}


def dense(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
) -> dict[str, np.ndarray]:
    """`linprog`'s arguments as float arrays, with infinities for what is absent."""
    c = np.asarray(c, float)

    def rows(A: Any, b: Any) -> tuple[np.ndarray, np.ndarray]:
        A = A.toarray() if scipy.sparse.issparse(A) else A
        b = np.asarray([] if b is None else b, float)
        return np.reshape([] if A is None else A, (len(b), len(c))).astype(float), b

    (A_ub, b_ub), (A_eq, b_eq) = rows(A_ub, b_ub), rows(A_eq, b_eq)
    bounds = np.broadcast_to(np.array((0, None) if bounds is None else bounds, float), (len(c), 2))
    bounds = np.where(np.abs(bounds) < 1e20, bounds, [-np.inf, np.inf])
    b_ub = np.where(b_ub < 1e20, b_ub, np.inf)
    return {"c": c, "A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq, "bounds": bounds}


def highs(**problem: Any) -> tuple[int, float]:
    """The status in SciPy's numbers, and the optimal value or NaN. Without a verdict it raises."""
    from benchmarks.support.peers.highs import Highs, model  # `dense` works without HiGHS.

    c, A_ub, b_ub, A_eq, b_eq, bounds = dense(**problem).values()
    limits = np.append(np.full_like(b_ub, -np.inf), b_eq), np.append(b_ub, b_eq)

    def run(costs: np.ndarray) -> tuple[str, float]:
        lp = model(costs, np.vstack([A_ub, A_eq]), *limits, *bounds.T)
        for method in ("simplex", "ipm"):  # The first gives up on a few LPs in mixed units.
            solver = Highs(solver=method).load(lp)
            solver.run()
            if (status := solver.getModelStatus().name) != "kUnknown":
                break
        return status, solver.getObjectiveValue()

    status, value = run(c)
    if status == "kOptimal":
        return 0, value
    without_costs, _ = run(np.zeros_like(c))
    if (status, without_costs) not in VERDICTS:
        raise RuntimeError(f"HiGHS ends with {status}, and without costs with {without_costs}")
    return VERDICTS[status, without_costs], np.nan
