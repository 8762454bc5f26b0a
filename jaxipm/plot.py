"""Pictures of a solve. They need the `plot` extra."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxipm._api.results import LinprogResult, Solution
from jaxipm._api.solvers import linprog
from jaxipm._extras import require
from jaxipm._problem.data import INFINITY
from jaxipm._stacking import stack

__all__ = ["central_path", "convergence"]

_pyplot = require("matplotlib.pyplot", "plot")

# The central path is drawn for these multiples of the objective's range over the picture.
_MU_SHARES = np.geomspace(3, 1e-4, 80)
_MARGIN = 0.15


def convergence(result: Solution | LinprogResult, ax: Any = None) -> Any:
    """Plot μ, the residuals and the gap against the iteration, and return the axes.

    Args:
        result: Of one problem, solved with `history=True`.
        ax: Matplotlib axes to draw on.
    """
    history = result.history
    if history is None:
        raise ValueError("the result has no history; solve with history=True")
    if np.ndim(result.status):
        raise ValueError("the result is a batch; pick one by jax.tree.map(lambda a: a[i], result)")
    ax = ax or _pyplot.subplots(layout="constrained")[1]
    steps = np.arange(int(result.nit))
    curves = {
        "μ": history.mu,
        "primal residual": history.primal,
        "dual residual": history.dual,
        "gap": history.gap,
    }
    for label, values in curves.items():
        ax.plot(steps + 1, np.asarray(values)[steps], marker="o", markersize=3, label=label)
    ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="iteration", ylabel="relative error")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def central_path(
    c: Any,
    A_ub: Any,
    b_ub: Any = None,
    bounds: Any = (0, None),
    *,
    b_lb: Any = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Draw the feasible region of an LP in two variables, its central path and the iterates.

    The arguments and keywords are `linprog`'s. Returns the axes.
    """
    data = stack([{"c": c, "A_ub": A_ub, "b_ub": b_ub, "b_lb": b_lb, "bounds": bounds}]).arguments
    c, A, b, limits = (np.asarray(data[name][0]) for name in ("c", "A_ub", "b_ub", "bounds"))
    if len(c) != 2:
        raise ValueError(f"c must have two entries to be drawn, not {len(c)}")
    b_lb = np.asarray(data["b_lb"][0]) if "b_lb" in data else None
    solve = partial(linprog, c, A, b, bounds=limits, b_lb=b_lb)
    result = solve(history=True, **options).raise_for_status()
    assert result.history is not None
    iterates = np.asarray(result.history.x)[: int(result.nit)]

    G = np.vstack([A, -A, -np.eye(2), np.eye(2)])
    minus_b_lb = np.full_like(b, np.inf) if b_lb is None else -b_lb
    h = np.concatenate([b, minus_b_lb, -limits[:, 0], limits[:, 1]])
    G, h = G[h < INFINITY], h[h < INFINITY]
    shown = np.vstack([iterates, _vertices(G, h)])
    size = np.where(np.ptp(shown, axis=0) > 0, np.ptp(shown, axis=0), 1)
    low, high = shown.min(axis=0) - _MARGIN * size, shown.max(axis=0) + _MARGIN * size
    region = _vertices(np.vstack([G, -np.eye(2), np.eye(2)]), np.concatenate([h, -low, high]))
    path = solve(mu=_MU_SHARES * (np.abs(c) @ size or 1))

    ax = ax or _pyplot.subplots(layout="constrained")[1]
    ax.fill(*region.T, facecolor="0.92", edgecolor="0.55", label="feasible region")
    ax.plot(*np.asarray(path.x)[np.asarray(path.success)].T, linewidth=2, label="central path")
    ax.plot(*iterates.T, "o--", markersize=4, linewidth=1, label="iterates")
    ax.plot(*np.asarray(result.x), "*", markersize=13, color="black", label="optimum")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x₀", ylabel="x₁")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _vertices(G: NDArray[Any], h: NDArray[Any]) -> NDArray[Any]:
    """The corners of G x ≤ h in the plane, in anticlockwise order."""
    pairs = np.column_stack(np.triu_indices(len(h), 1))
    pairs = pairs[np.linalg.matrix_rank(G[pairs]) == 2]
    points = np.linalg.solve(G[pairs], h[pairs, None])[..., 0]
    slack = np.sqrt(np.finfo(points.dtype).eps) * (np.abs(h) + np.abs(points) @ np.abs(G).T)
    points = points[(points @ G.T <= h + slack).all(axis=1)]
    offsets = points - points.sum(axis=0) / max(len(points), 1)
    return points[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]
