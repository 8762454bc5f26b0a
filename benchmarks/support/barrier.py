"""The minimiser of cᵀx − μ Σ log(slack) and its derivative in c, using nothing of the solver."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

# Newton's method converges quadratically, so a step from this decrement leaves only rounding.
CONVERGED = 1e-7
MOST_STEPS = 500
# The check by central differences moves no slack by more than this share of itself.
DIFFERENCE_STEP = 1e-3
AGREEMENT = 1e-4


class Point(NamedTuple):
    """Slacks are updated, not recomputed: h − G x would lose a tiny one to cancellation."""

    x: np.ndarray
    slack: np.ndarray


class Polytope:
    """The relative interior of a bounded set, given by dense arguments of `linprog`."""

    def __init__(
        self,
        bounds: np.ndarray,
        A_ub: np.ndarray | None = None,
        b_ub: np.ndarray | None = None,
        A_eq: np.ndarray | None = None,
        b_eq: np.ndarray | None = None,
    ) -> None:
        eye = np.eye(len(bounds))
        A_ub, b_ub = (eye[:0], np.zeros(0)) if A_ub is None else (A_ub, b_ub)
        A_eq, b_eq = (eye[:0], np.zeros(0)) if A_eq is None else (A_eq, b_eq)
        G, h = np.vstack([A_ub, -eye, eye]), np.r_[b_ub, -bounds[:, 0], bounds[:, 1]]
        G, h = G[np.isfinite(h)], h[np.isfinite(h)]
        x, forced = _relative_interior(G, h, A_eq, b_eq)
        self.implicit_equalities = int(forced.sum())
        # Moves are Z dz, which keep every equality and lower the slacks by G Z dz.
        self.Z = scipy.linalg.null_space(np.vstack([A_eq, G[forced]]))
        self.G = G[~forced]
        self.GZ = self.G @ self.Z
        self.interior = Point(x, h[~forced] - self.G @ x)

    def centre(self, c: np.ndarray, mu: float, start: Point | None = None) -> Point:
        """By damped Newton steps. For a small `mu`, start at the centre for a larger one."""
        x, slack = start or self.interior
        for _ in range(MOST_STEPS):
            dz = -self._solve(slack, self.Z.T @ c / mu + self.GZ.T @ (1 / slack))
            decrement = np.linalg.norm(self.GZ @ dz / slack)
            dz /= 1 + decrement
            x, slack = x + self.Z @ dz, slack - self.GZ @ dz
            if decrement < CONVERGED:
                return Point(x, slack)
        raise RuntimeError(f"Newton's method found no centre for mu = {mu:g}")

    def gradient(self, c: np.ndarray, mu: float, centre: Point, w: np.ndarray) -> np.ndarray:
        """The gradient of wᵀx in c at the centre. Raises unless central differences confirm it."""
        gradient = -self.Z @ self._solve(centre.slack, self.Z.T @ w) / mu
        # The Jacobian is symmetric, so the gradient is also the derivative of x along w. Starting
        # from x = 0 returns the move alone, which may be below the rounding of x.
        step = DIFFERENCE_STEP / np.abs(self.G @ gradient / centre.slack).max()
        origin = centre._replace(x=np.zeros_like(c))
        ahead, behind = (self.centre(c + h * w, mu, origin).x for h in (step, -step))
        error = np.abs((ahead - behind) / (2 * step) - gradient).max() / np.abs(gradient).max()
        if not error < AGREEMENT:
            raise RuntimeError(f"the gradient for mu = {mu:g} is {error:.1e} from the differences")
        return gradient

    def _solve(self, slack: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """With the barrier's Hessian. Forming it would square the spread of the slacks."""
        R = np.linalg.qr(self.GZ / slack[:, None], mode="r")
        return scipy.linalg.cho_solve((R, False), rhs, check_finite=False)


def _relative_interior(
    G: np.ndarray, h: np.ndarray, A: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A point with G x ≤ h and A x = b, and the rows of G that are tight at every such point.

    Maximise Σt with G x + t ≤ αh, A x = αb, 0 ≤ t ≤ 1 and α ≥ 1. As α can magnify any slack,
    t is 1 for each row that can have one, and 0 for the others.
    """
    m, n = G.shape
    result = scipy.optimize.linprog(
        np.r_[np.zeros(n + 1), -np.ones(m)],
        A_ub=np.column_stack([G, -h, np.eye(m)]),
        b_ub=np.zeros(m),
        A_eq=np.column_stack([A, -b, np.zeros((len(b), m))]),
        b_eq=np.zeros(len(b)),
        bounds=[(None, None)] * n + [(1, None)] + [(0, 1)] * m,
    )
    if not result.success:
        raise ValueError(f"no feasible point was found: {result.message}")
    return result.x[:n] / result.x[n], result.x[n + 1 :] < 0.5
