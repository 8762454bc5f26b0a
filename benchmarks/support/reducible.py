"""Constraints with everything that presolve removes."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxipm._workloads import grid

SHARED = Path(__file__).resolve().parents[3] / "shared"


def reducible(seed: int, n: int = 18) -> dict[str, Any]:
    """`linprog`'s constraints for a bounded set, with two limits for each row of `A_ub`.

    A point x meets them all. The entries are small multiples of 1/4, so every sum is exact.
    """
    rng = np.random.default_rng(seed)
    x = rng.integers(-4, 5, n) / 4 * (rng.random(n) < 0.6)
    lower, upper = x - rng.integers(1, 5, n) / 4, x + rng.integers(1, 5, n) / 4
    rows: list[tuple[np.ndarray, float, float]] = []

    def entries(columns: Any) -> np.ndarray:
        return np.isin(np.arange(n), columns) * rng.choice([-3, -2, -1, -0.5, 0.5, 1, 2, 3], n)

    def add(a: np.ndarray, below: float, above: float) -> None:
        """With this room on each side of x."""
        sign = rng.choice([-1, 1])
        limits = np.sort(sign * (a @ x + np.array([-below, above])))
        rows.append((sign * a, *limits))

    def room() -> float:
        return rng.choice([0.25, 0.5, 1, np.inf])

    # Each forcing row holds only once the variables before it are fixed.
    fixed, *forced, free = np.split(rng.permutation(n), [2, 5, 7, 9])
    x[fixed[0]] = x[forced[0]] = 0
    lower, upper = np.minimum(lower, x - 0.25), np.maximum(upper, x + 0.25)
    lower[fixed] = upper[fixed] = x[fixed]
    for own in forced:
        a = entries([*own, *rng.choice(fixed, 2)])
        lower[own], upper[own] = np.where(a[own] > 0, (x[own], upper[own]), (lower[own], x[own]))
        add(a, rng.choice([0, 1, np.inf]), 0)
        fixed = np.append(fixed, own)
    for j in rng.choice(n, 8, replace=False):
        # The row may replace a bound, or stand beside it.
        a = entries([j, forced[0][0] if rng.random() < 0.5 else j])
        if j not in forced[0] and rng.random() < 0.6:
            ends = np.sort(a[j] * (np.array([lower[j], upper[j]]) - x[j]))
            add(a, -ends[0], ends[1])
            lower[j], upper[j] = -np.inf, np.inf
        else:
            add(a, room(), room())
    add(entries(free[0]), 0, 0)
    add(entries([]), room(), room())
    add(entries(fixed), room(), 0)
    add(entries(free), 100, 100)
    for below, above in ((0, 0), (0, 0), (room(), 0.25), (room(), 0.5), (0.25, room())):
        add(a := entries(rng.choice(n, n // 2)), below, above)
        if rng.random() < 0.6:
            add(2 * a, 2 * below, 2 * above * rng.choice([1, 2]))
    # The last of those dominates this one, if the variable has a lower bound.
    j = free[1]
    add(a - np.eye(n)[j], np.inf, above + x[j] - lower[j])

    A, b_lb, b_ub = map(np.array, zip(*rows, strict=True))
    equal = (b_lb == b_ub) & (rng.random(len(A)) < 0.8)
    inequalities = {"A_ub": A[~equal], "b_ub": b_ub[~equal], "b_lb": b_lb[~equal]}
    return inequalities | {"A_eq": A[equal], "b_eq": b_ub[equal], "bounds": np.c_[lower, upper]}


def scheduling(days: int) -> tuple[np.ndarray, dict[str, Any]]:
    """The first days' costs, and the constraints as published."""
    data = dict(np.load(SHARED / "learning/scheduling.npz"))
    prices = np.load(SHARED / "learning/knapsack.npz")["values"][:days]
    return prices @ data.pop("energy"), data | {"bounds": (0, 1)}


def drawn_schedule(
    days: int, tasks: int = 14, machines: int = 2, periods: int = 36, seed: int = 0
) -> tuple[np.ndarray, dict[str, Any]]:
    """Each task starts once, on one machine. A row rules out the starts outside its window."""
    rng, time = np.random.default_rng(seed), np.arange(periods)
    task, machine, start = np.indices((tasks, machines, periods)).reshape(3, -1)
    length, load = rng.integers(2, 9, tasks)[task], rng.integers(1, 5, tasks)[task]
    opens = rng.integers(0, periods // 2, tasks)[task]
    closes = opens + length + rng.integers(2, periods // 4, tasks)[task]
    runs = (start <= time[:, None]) & (time[:, None] < start + length)
    own, outside = task == np.arange(tasks)[:, None], (start < opens) | (start + length > closes)
    A_ub = np.vstack([load * runs * (machine == one) for one in range(machines)]).astype(float)
    rows = {"A_ub": A_ub, "b_ub": np.full(len(A_ub), 8.0)}
    rows |= {"A_eq": np.vstack([own, own & outside]) * 1.0, "b_eq": np.repeat([1.0, 0.0], tasks)}
    return rng.uniform(20, 80, (days, periods)) @ (load * runs), rows | {"bounds": (0, 1)}


def grid_with_closures(
    count: int, side: int = 16, seed: int = 0
) -> tuple[np.ndarray, dict[str, Any]]:
    """Shortest paths across a grid. A row of one entry closes each of a quarter of the arcs."""
    A, b, c, *_ = grid(side, count, seed)
    A, rng = A.toarray(), np.random.default_rng(seed)
    # The arcs along the top and down the right stay open.
    edge = np.r_[:side, side - 1 : side * side : side]
    closed = (rng.random(A.shape[1]) < 0.25) & (np.abs(A[np.unique(edge)]).sum(axis=0) < 2)
    A_ub = np.eye(A.shape[1])[closed]
    return c, {"A_ub": A_ub, "b_ub": np.zeros(len(A_ub)), "A_eq": A, "b_eq": b, "bounds": (0, 1)}
