"""Battery trading over 24 hours: one CVXPY model as a jaxipm layer and in cvxpylayers."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

import jaxipm.cvxpy
from benchmarks.support.measure import header, row
from jaxipm._timing import Timing, timed

HOURS = 24
POWER = 1.0
EFFICIENCY = 0.95
WEAR = 2.0
CAPACITY = 3.3
# An answer is right if its profit is this near to HiGHS's, relatively, and it is this feasible.
ACCURACY = 1e-6

# From prices and capacity to the model's variables.
Plan = Callable[[Any, Any], tuple[jax.Array, ...]]


class Model(NamedTuple):
    problem: cp.Problem
    parameters: list[cp.Parameter]
    variables: list[cp.Variable]


class Row(NamedTuple):
    name: str
    solve: Timing
    gradient: Timing
    errors: np.ndarray


def battery(*, signs_as_rows: bool = False) -> Model:
    """Buy and sell energy for the most profit, starting empty.

    For Moreau, CVXPY 1.9.4 hands over `x >= 0` apart from the rows, and cvxpylayers 1.2.0 then
    loses it. `signs_as_rows` states the same model in a way that reaches Moreau whole.
    """
    prices = cp.Parameter(HOURS, name="prices")
    capacity = cp.Parameter(nonneg=True, name="capacity")
    buy, sell, stored = (cp.Variable(HOURS, nonneg=not signs_as_rows) for _ in range(3))
    before = cp.hstack([0, stored[:-1]])
    constraints = [
        stored == before + EFFICIENCY * buy - sell / EFFICIENCY,
        stored <= capacity,
        buy <= POWER,
        sell <= POWER,
    ]
    if signs_as_rows:
        constraints += [2 * amount >= 0 for amount in (buy, sell, stored)]
    problem = cp.Problem(cp.Maximize(prices @ (sell - buy) - WEAR * cp.sum(sell)), constraints)
    return Model(problem, [prices, capacity], [buy, sell, stored])


def price_curves(count: int) -> np.ndarray:
    """Days with a morning and an evening peak, and noise."""
    typical = 50 - 20 * np.cos(4 * np.pi * (np.arange(HOURS) - 2) / HOURS)
    return typical + np.random.default_rng(0).normal(0, 8, (count, HOURS))


def highs_profits(curves: np.ndarray, capacity: float) -> np.ndarray:
    problem, parameters, _ = battery()
    profits = []
    for prices in curves:
        parameters[0].value, parameters[1].value = prices, capacity
        profits.append(problem.solve(solver=cp.HIGHS))
    return np.array(profits)


def profit(prices: Any, buy: Any, sell: Any) -> Any:
    return (prices * (sell - buy) - WEAR * sell).sum(axis=-1)


def errors(
    curves: np.ndarray, variables: tuple[jax.Array, ...], best: np.ndarray, start: Any = 0
) -> np.ndarray:
    """For each day, the larger of the profit's relative error and the worst violation."""
    buy, sell, stored = map(np.asarray, variables)
    balance = np.diff(stored, prepend=0) - EFFICIENCY * buy + sell / EFFICIENCY
    balance[..., 0] -= start
    violations = [abs(balance), stored - CAPACITY, buy - POWER, sell - POWER, -buy, -sell, -stored]
    return np.maximum(abs(profit(curves, buy, sell) / best - 1), np.max(violations, axis=(0, -1)))


def ours() -> Plan:
    solve = jaxipm.cvxpy.layer(*battery())
    return lambda prices, capacity: solve(prices, capacity).variables


def theirs(*, signs_as_rows: bool = False, **options: Any) -> Callable[[], Plan]:
    def build() -> Plan:
        from cvxpylayers.jax import CvxpyLayer

        return CvxpyLayer(*battery(signs_as_rows=signs_as_rows), **options)

    return build


# Each has a name, what builds it, and whether it runs under `jit`. The first is the baseline.
CONTENDERS: list[tuple[str, Callable[[], Plan], bool]] = [
    ("jaxipm, jit", ours, True),
    ("cvxpylayers, default (SCS)", theirs(), False),
    ("cvxpylayers, SCS at 1e-8", theirs(solver_args={"eps": 1e-8}), False),
    ("cvxpylayers, Clarabel", theirs(solver_args={"solve_method": "Clarabel"}), False),
    ("cvxpylayers, Moreau, jit", theirs(solver="MOREAU"), True),
    ("cvxpylayers, Moreau, jit, signs as rows", theirs(solver="MOREAU", signs_as_rows=True), True),
]


def measure(
    name: str, plan: Plan, jit: bool, curves: np.ndarray, best: np.ndarray, repeats: int
) -> Row:
    def loss(prices: jax.Array, capacity: jax.Array) -> jax.Array:
        # Plan on a forecast and be paid other prices: this needs the derivative of the plan.
        buy, sell, _ = plan(prices, capacity)
        return -profit(curves[::-1], buy, sell).mean()

    wrap: Callable[..., Any] = jax.jit if jit else lambda function: function
    arguments = jnp.asarray(curves), jnp.asarray(CAPACITY)
    solve = timed(partial(wrap(plan), *arguments), repeats)
    gradient = timed(partial(wrap(jax.grad(loss, argnums=(0, 1))), *arguments), repeats)
    return Row(name, solve, gradient, errors(curves, solve.result, best))


def print_table(rows: list[Row]) -> None:
    """A ratio is the row's time over the first row's. Compiling is the first call's excess."""
    times = "solve, ms", "ratio", "with gradient, ms", "ratio", "compiling each, s"
    header("layer", *times, f"within {ACCURACY:g} of HiGHS", "worst error")
    for name, solve, gradient, error in rows:
        cells = []
        for timing, first in ((solve, rows[0].solve), (gradient, rows[0].gradient)):
            cells += [f"{1e3 * timing.seconds:,.0f}", f"{timing.seconds / first.seconds:.1f}"]
        compiling = f"{solve.compiling:.1f}, {gradient.compiling:.1f}"
        right = f"{np.sum(error <= ACCURACY):,} of {len(error):,}"
        row([name, *cells, compiling, right, f"{error.max():.0e}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=256, help="price curves in the batch")
    parser.add_argument("--repeats", type=int, default=2, help="timed calls; the best counts")
    arguments = parser.parse_args()
    if min(arguments.curves, arguments.repeats) < 1:
        parser.error("--curves and --repeats must be at least 1")

    curves = price_curves(arguments.curves)
    best = highs_profits(curves, CAPACITY)
    rows = []
    for name, build, jit in CONTENDERS:
        print(f"Timing {name}", file=sys.stderr)
        rows.append(measure(name, build(), jit, curves, best, arguments.repeats))
    print(f"Battery trading: {len(curves):,} price curves in one call, in float64.\n")
    print_table(rows)


if __name__ == "__main__":
    main()
