"""Layers, whose constants are presolved, beside plain calls with the same data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import piqp

import jaxipm
from benchmarks.support.measure import header, race, row
from benchmarks.support.peers.highs import Highs, model
from benchmarks.support.reducible import drawn_schedule, grid_with_closures, scheduling
from jaxipm._workloads import standard

ACCURACY = 1e-6
# Gradients at a centre are judged against their largest entry.
GRADIENT_ACCURACY = 1e-4
MU = 10.0


def hot_highs(c: np.ndarray, data: dict[str, Any]) -> Callable[[], list[float]]:
    A, b_ub, b_eq = np.vstack([data["A_ub"], data["A_eq"]]), data["b_ub"], data["b_eq"]
    limits = np.append(np.full_like(b_ub, -np.inf), b_eq), np.append(b_ub, b_eq)
    solver = Highs(presolve="off", threads=1).load(model(c[0], A, *limits, *data["bounds"]))
    columns = np.arange(c.shape[-1], dtype=np.int32)

    def value(costs: np.ndarray) -> float:
        solver.changeColsCost(len(costs), columns, costs)
        return solver.answer()[1]

    return lambda: list(map(value, c))


def value_of(solve: Callable[..., Any], c: Any) -> jax.Array:
    result = solve(c)
    return jnp.where(result.success, result.fun, jnp.nan)


def compare(title: str, calls: dict[str, Any], count: int, accuracy: float = ACCURACY) -> None:
    """The first call gives the right answers, and the time to beat."""
    timings = race(calls, rounds=9)
    (name, (right, time, _)), *_ = timings.items()
    header(title, "µs for each problem", f"speed over {name}", "worst error")
    for name, (found, seconds, _) in timings.items():
        right, found = (np.reshape(np.asarray(part), (count, -1)) for part in (right, found))
        error = (np.abs(found - right).max(axis=1) / np.abs(right).max(axis=1)).max()
        if not error <= accuracy:
            raise SystemExit(f"{name} is wrong by {error:.0e}")
        row([name, f"{1e6 * seconds / count:.0f}", f"{time / seconds:.1f}", f"{error:.0e}"])
    print()


def against_highs(title: str, c: np.ndarray, data: dict[str, Any]) -> None:
    plain, layer = partial(jaxipm.linprog, **data), jaxipm.Layer(**data).solve
    calls = {
        "HiGHS, hot": hot_highs(c, data),
        "plain call": partial(value_of, plain, c),
        "layer": partial(value_of, layer, c),
        "layer under jit": partial(jax.jit(partial(value_of, layer)), jnp.asarray(c)),
    }
    compare(title, calls, len(c))


def with_mu(c: np.ndarray, data: dict[str, Any]) -> None:

    def regret(solve: Callable[..., Any], predicted: jax.Array) -> jax.Array:
        return (solve(predicted, mu=MU).x * c[::-1]).sum()

    solvers = {"plain call": partial(jaxipm.linprog, **data), "layer": jaxipm.Layer(**data).solve}
    calls = {name: partial(value_of, partial(f, mu=MU), c) for name, f in solvers.items()}
    compare("scheduling with mu", calls, len(c))
    calls = {name: partial(jax.grad(partial(regret, f)), c) for name, f in solvers.items()}
    compare("its gradient", calls, len(c), GRADIENT_ACCURACY)


def ported_from_qpth(m: int = 12, n: int = 36, batch: int = 512) -> None:
    """qpth has no bounds, so x ≥ 0 is −I x ≤ 0, and P is a dense matrix."""
    A, b, *_ = standard(m, n, 1)
    c, P = np.random.default_rng(0).normal(size=(batch, n)), 0.1 * np.eye(n)
    native = {"A_eq": A[0], "b_eq": b[0], "P": P}
    ported = native | {"A_ub": -np.eye(n), "b_ub": np.zeros(n), "bounds": (None, None)}
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
    solver.setup(np.asfortranarray(P), c[0], np.asfortranarray(A[0]), b[0], x_l=np.zeros(n))

    def by_piqp(costs: np.ndarray) -> float:
        solver.update(c=costs)
        return solver.result.info.primal_obj if solver.solve() == piqp.PIQP_SOLVED else np.nan

    calls = {
        "PIQP": lambda: list(map(by_piqp, c)),
        "rows of −I, plain call": partial(value_of, partial(jaxipm.linprog, **ported), c),
        "rows of −I, layer": partial(value_of, jaxipm.Layer(**ported).solve, c),
        "bounds, layer": partial(value_of, jaxipm.Layer(**native).solve, c),
    }
    compare("a QP from qpth", calls, batch)


if __name__ == "__main__":
    against_highs("scheduling", *scheduling(days=32))
    against_highs("a drawn schedule", *drawn_schedule(days=32))
    against_highs("paths on a grid with closures", *grid_with_closures(count=128))
    with_mu(*scheduling(days=32))
    ported_from_qpth()
