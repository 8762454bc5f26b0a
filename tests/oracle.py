"""Checks of proofs that use nothing of the solver."""

import numpy as np
import pytest

from benchmarks.support.oracle import dense, highs


def is_right(case, result, accuracy):
    """Whether one result has a hard case's status and objective."""
    if result.status != case["status"]:
        return False
    return case["status"] != 0 or result.fun == pytest.approx(case["objective"], accuracy, accuracy)


def assert_proven(problem, result, tol=1e-7):
    """One problem's result must prove its own status."""
    c, A_ub, b_ub, A_eq, b_eq, bounds = dense(**problem).values()
    eye = np.eye(len(c))
    # Every constraint as G x ≤ h. An equality's multiplier may have either sign.
    G = np.vstack([A_ub, -eye, eye])
    h = np.concatenate([b_ub, -bounds[:, 0], bounds[:, 1]])
    finite = np.isfinite(h)

    def small(error, *sizes):
        assert np.all(error <= tol * (1 + sum(sizes))), np.max(error)

    def dual(ineqlin, eqlin, lower, upper):
        y, z = -np.asarray(eqlin, float), np.concatenate([-ineqlin, lower, -upper], dtype=float)
        assert np.all(z >= 0)
        assert np.all(z[~finite] == 0)
        terms = np.abs(y) @ np.abs(A_eq) + z @ np.abs(G)
        return y @ A_eq + z @ G, terms, -b_eq @ y - h[finite] @ z[finite]

    def feasible(x, b, h):
        small(np.abs(A_eq @ x - b), np.abs(A_eq) @ np.abs(x), np.abs(b))
        small(G[finite] @ x - h, np.abs(G[finite]) @ np.abs(x), np.abs(h))

    if result.status == 0:
        x = np.asarray(result.x, float)
        feasible(x, b_eq, h[finite])
        blocks = result.ineqlin, result.eqlin, result.lower, result.upper
        combination, terms, value = dual(*(np.asarray(block.marginals) for block in blocks))
        small(np.abs(c + combination), np.abs(c), terms)
        small(abs(c @ x - value), np.abs(c) @ np.abs(x))
    elif result.status == 2:
        combination, terms, value = dual(*map(np.asarray, result.certificate[:4]))
        small(np.abs(combination), terms)
        assert value > np.abs(combination).max()
        assert result.fun == np.inf
    else:
        assert result.status == 3
        ray = np.asarray(result.certificate.x, float)
        feasible(ray, 0 * b_eq, 0 * h[finite])
        assert c @ ray < 0
        assert result.fun == -np.inf
        # An infeasible problem can have such a ray too, and the result holds no feasible point.
        assert highs(**problem | {"c": np.zeros_like(c)})[0] == 0, "the problem is infeasible"
