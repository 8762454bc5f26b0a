"""The batches that `jaxipm demo` and `jaxipm bench` solve."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jaxipm._api.solvers import linprog, solve


class Workload(NamedTuple):
    """min cᵀx + ½ xᵀPx with A x = b and x ≥ 0, or if `tall`, with A x ≤ b and x free."""

    A: Any
    b: Any
    c: Any
    tall: bool = False
    P: Any = None

    @property
    def shared(self) -> bool:
        return self.A.ndim == 2

    def solve(self, **options: Any) -> Any:
        if self.tall:
            return linprog(self.c, self.A, self.b, bounds=(None, None), P=self.P, **options)
        return solve(self.A, self.b, self.c, P=self.P, **options)

    def converted(self, convert: Callable[[Any], Any]) -> "Workload":
        """Apply `convert` to each dense array."""
        A = self.A if scipy.sparse.issparse(self.A) else convert(self.A)
        P = self.P if np.ndim(self.P) == 0 else convert(self.P)
        return Workload(A, convert(self.b), convert(self.c), self.tall, P)

    def kkt_errors(self, result: Any) -> NDArray[np.float64]:
        """Each problem's worst relative KKT residual, found in float64 without the solver."""
        A, b, c, _, P = self.converted(lambda array: np.asarray(array, float))
        x = np.asarray(result.x, float)
        y = np.asarray(result.ineqlin.marginals if self.tall else result.y, float)
        Px = np.einsum("kij,kj->ki", P, x) if np.ndim(P) else (P or 0) * x
        c = c + Px  # An optimum of the QP is one of the LP with its gradient for costs.
        if self.shared:
            Ax, Aty = x @ A.T, y @ A
        else:
            Ax, Aty = np.einsum("kij,kj->ki", A, x), np.einsum("kij,ki->kj", A, y)
        if self.tall:
            primal, dual = Ax - b, np.hstack([np.abs(c - Aty), y])
        else:
            primal, dual = np.hstack([np.abs(Ax - b), -x]), Aty - c
        value = (c * x).sum(axis=-1)
        errors = (
            primal.max(axis=-1) / (1 + np.abs(b).max(axis=-1)),
            dual.max(axis=-1) / (1 + np.abs(c).max(axis=-1)),
            np.abs(value - (b * y).sum(axis=-1)) / (1 + np.abs(value)),
        )
        return np.nan_to_num(np.max(errors, axis=0), nan=np.inf)


def standard(m: int, n: int, batch: int, seed: int = 0) -> Workload:
    """Each problem has its own A, and is strictly feasible on both sides."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(batch, m, n))
    x, s = rng.uniform(0.1, 1.1, size=(2, batch, n))
    y = rng.normal(size=(batch, m))
    return Workload(A, np.einsum("kij,kj->ki", A, x), np.einsum("kij,ki->kj", A, y) + s)


def tall(m: int, n: int, batch: int, seed: int = 0) -> Workload:
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(batch, m, n)), rng.uniform(0.5, 1.5, size=(batch, m))
    return Workload(A, b, rng.normal(size=(batch, n)), tall=True)


def quadratic(m: int, n: int, batch: int, seed: int = 0) -> Workload:
    R = np.random.default_rng([seed, 1]).normal(size=(batch, n, n)) / np.sqrt(n)
    return standard(m, n, batch, seed)._replace(P=R @ R.mT + 0.01 * np.eye(n))


def grid(side: int, batch: int, seed: int = 0) -> Workload:
    """The shortest path from corner to corner, on arcs that go right and down."""
    nodes = np.arange(side * side).reshape(side, side)
    tails = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    heads = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    identity = scipy.sparse.eye_array(side * side, format="csr")
    b = np.zeros(side * side)
    b[[0, -1]] = 1, -1
    costs = np.random.default_rng(seed).uniform(0.1, 2, size=(batch, len(tails)))
    return Workload(identity[:, tails] - identity[:, heads], b, costs)


WORKLOADS: dict[str, partial[Workload]] = {
    "tiny": partial(standard, 8, 16, batch=4096),
    "small": partial(standard, 32, 64, batch=1024),
    "medium": partial(standard, 128, 256, batch=64),
    "tall": partial(tall, 200, 10, batch=1024),
    "grid5": partial(grid, 5, batch=1024),
    "grid12": partial(grid, 12, batch=128),
}
QP = partial(quadratic, 12, 36, batch=512)
