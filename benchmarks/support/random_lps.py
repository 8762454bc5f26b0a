"""Small LPs with small integer data: often degenerate, infeasible or unbounded."""

from typing import Any

import numpy as np

MOST_VARIABLES, MOST_INEQUALITIES, MOST_EQUALITIES = 8, 6, 4


def draw(count: int, seed: int = 0) -> dict[str, Any]:
    """`linprog`'s arguments for a batch. Empty rows and columns pad the smaller problems."""
    rng = np.random.default_rng(seed)

    def used(most: int, least: int = 0) -> np.ndarray:
        return np.arange(most) < rng.integers(least, most + 1, (count, 1))

    columns = used(MOST_VARIABLES, least=1)
    # Free, lower, upper, both or fixed, around an integer point.
    point = rng.integers(-2, 3, columns.shape) * columns
    kind = rng.choice(5, columns.shape, p=[0.15, 0.35, 0.15, 0.28, 0.07])
    below, above = rng.integers(0, 3, (2, *columns.shape)) * (kind != 4) * columns
    lower = np.where(np.isin(kind, (0, 2)) & columns, -np.inf, point - below)
    upper = np.where(np.isin(kind, (0, 1)) & columns, np.inf, point + above)
    feasible = rng.random((count, 1)) < 0.6

    def rows(most: int, most_slack: int) -> tuple[np.ndarray, np.ndarray]:
        shape, present = (count, most, MOST_VARIABLES), used(most)
        A = rng.integers(-3, 4, shape) * (rng.random(shape) < rng.uniform(0.3, 1, (count, 1, 1)))
        A *= present[:, :, None] & columns[:, None, :]
        planted = np.einsum("kij,kj->ki", A, point) + rng.integers(0, most_slack + 1, present.shape)
        b = np.where(feasible, planted, rng.integers(-4, 5, present.shape)) * present
        return A.astype(float), b.astype(float)

    (A_ub, b_ub), (A_eq, b_eq) = rows(MOST_INEQUALITIES, 2), rows(MOST_EQUALITIES, 0)
    c = (rng.integers(-3, 4, columns.shape) * columns).astype(float)
    bounds = np.stack([lower, upper], axis=-1)
    return {"c": c, "A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq, "bounds": bounds}
