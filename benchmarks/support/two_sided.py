"""Problems with two-sided rows, and the same problems with each row doubled."""

from typing import Any

import jax.numpy as jnp
import numpy as np


def draw(count: int, rows: int, n: int, seed: int = 0) -> dict[str, np.ndarray]:
    """`linprog`'s arguments. Limits may be infinite, close or equal, and any verdict may hold."""
    rng = np.random.default_rng(seed)
    A_ub, A_eq = rng.normal(size=(count, rows, n)), rng.normal(size=(count, 1, n))
    x = rng.uniform(0.2, 0.8, (count, n))
    room = rng.uniform(0.05, 1, (2, count, rows))
    room[rng.random(room.shape) < 0.25] = np.inf
    # Fewer rows than variables are close or equal, so that the optimum is not degenerate.
    kind = np.where(np.arange(rows) < n // 2, rng.random((count, rows)), 1)
    room *= np.where(kind < 0.4, 1e-3, 1)
    room[:, kind < 0.25] = 0
    middle = np.einsum("kij,kj->ki", A_ub, x) + 3 * (rng.random((count, rows)) < 0.2 / rows)
    bounds = np.where(rng.random((count, n, 2)) < 0.6, [-np.inf, np.inf], [0, 1])
    rows_of = {"A_ub": A_ub, "b_lb": middle - room[0], "b_ub": middle + room[1], "A_eq": A_eq}
    b_eq = np.einsum("kij,kj->ki", A_eq, x)
    return {"c": rng.normal(size=(count, n)), **rows_of, "b_eq": b_eq, "bounds": bounds}


def doubled(problem: dict[str, Any]) -> dict[str, Any]:
    """The rows with their upper limits, and then negated with their lower ones."""
    A, others = problem["A_ub"], {name: data for name, data in problem.items() if name != "b_lb"}
    b_ub = jnp.concatenate([problem["b_ub"], -problem["b_lb"]], axis=-1)
    return others | {"A_ub": jnp.concatenate([A, -A], axis=-2), "b_ub": b_ub}
