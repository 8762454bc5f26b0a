"""Shortest paths with a logarithmic barrier: the model for cvxpylayers, and exact gradients."""

import cvxpy as cp
import numpy as np
import scipy.linalg

from jaxipm._workloads import Workload

MU = 0.1
MOST_NEWTON_STEPS = 200


def barrier_model(w: Workload) -> tuple[cp.Problem, list[cp.Parameter], list[cp.Variable]]:
    """cvxpylayers has no smoothing, so the barrier is written into its model."""
    A, b = w.A.toarray()[:-1], w.b[:-1]  # The peers want the redundant row removed.
    x, c = cp.Variable(A.shape[1]), cp.Parameter(A.shape[1])
    return cp.Problem(cp.Minimize(c @ x - MU * cp.sum(cp.log(x))), [A @ x == b]), [c], [x]


def centre_gradients(w: Workload, costs: np.ndarray, cotangents: np.ndarray) -> np.ndarray:
    """By damped Newton steps on each barrier problem, in the null space of A."""
    A = w.A.toarray()
    null = scipy.linalg.null_space(A)

    def descent(x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        hessian = null.T * (MU / x**2)[:, None] @ null
        return -np.linalg.solve(hessian, (gradient @ null)[..., None])[..., 0] @ null.T

    # A strictly positive flow to start from: each node splits what it gets equally.
    leaving = np.maximum(A, 0)[:-1]
    shares = (leaving / leaving.sum(axis=1, keepdims=True)).T
    x = np.tile(shares @ np.linalg.solve(A[:-1] @ shares, w.b[:-1]), (len(costs), 1))
    for _ in range(MOST_NEWTON_STEPS):
        step = descent(x, costs - MU / x)
        size = np.linalg.norm(step / x, axis=-1, keepdims=True)
        x = x + step / (1 + size)
        if size.max() < 1e-10:
            return descent(x, cotangents)
    raise SystemExit("Newton's method did not reach the centre")
