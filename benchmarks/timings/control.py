"""A week of battery control in closed loop: `lax.scan`, cold and warm, against hot-started HiGHS.

Each hour a battery plans the next 24 on a new forecast, and carries out the first hour of the plan.

The model has one slot for each hour of the day, in a ring. So a variable keeps its meaning from one
plan to the next, and both solvers can start from their last answer as it is. The present level
flows into the present slot, and the slot before it, which is the last of the plan, must end empty.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

import jaxipm.cvxpy
from benchmarks.support.measure import header, race, row
from benchmarks.support.peers.highs import Highs, model
from benchmarks.timings.battery import (
    ACCURACY,
    CAPACITY,
    EFFICIENCY,
    HOURS,
    POWER,
    WEAR,
    errors,
    price_curves,
    profit,
)

DAYS = 7
FORECAST_ERROR = 2.0


class Week(NamedTuple):
    """Each array starts with the axes (hour, battery)."""

    levels: Any  # Before the hour.
    plans: tuple[Any, ...]  # What to buy, to sell and to store in each slot.
    iterations: Any


def forecasts(batteries: int) -> np.ndarray:
    """Shape (hour, battery, slot). Each battery trades at its own prices."""
    prices = price_curves(batteries * (DAYS + 1)).reshape(batteries, -1)
    now = np.arange(DAYS * HOURS)[:, None]
    ahead = prices[:, now + (np.arange(HOURS) - now) % HOURS].swapaxes(0, 1)
    return ahead + np.random.default_rng(1).normal(0, FORECAST_ERROR, ahead.shape)


def by_jaxipm(warm: bool) -> Callable[[jax.Array], Week]:
    parameters = prices, inflow, room = [cp.Parameter(HOURS) for _ in range(3)]
    buy, sell = (cp.Variable(HOURS, bounds=[0, POWER]) for _ in range(2))
    stored = cp.Variable(HOURS, nonneg=True)
    change = stored - stored[np.arange(HOURS) - 1]
    constraints = [change == inflow + EFFICIENCY * buy - sell / EFFICIENCY, stored <= room]
    problem = cp.Problem(cp.Maximize(prices @ (sell - buy) - WEAR * cp.sum(sell)), constraints)
    layer = jaxipm.cvxpy.layer(problem, parameters, [buy, sell, stored])

    def plan(slot: Any, prices: jax.Array, level: jax.Array, **options: Any) -> Any:
        now = jax.nn.one_hot(slot, HOURS)
        return layer(prices, level[:, None] * now, CAPACITY * (1 - jnp.roll(now, -1)), **options)

    def hour(carry: Any, news: Any) -> tuple[Any, Week]:
        (level, last), (slot, prices) = carry, news
        result = plan(slot, prices, level, warm_start=last)
        reached = result.variables[-1][:, slot]
        return (reached, result if warm else None), Week(level, result.variables, result.nit)

    @jax.jit
    def week(prices: jax.Array) -> Week:
        empty = jnp.zeros(prices.shape[1])
        cold = plan(0, prices[0], empty, maxiter=0) if warm else None
        return jax.lax.scan(hour, (empty, cold), (jnp.arange(len(prices)) % HOURS, prices))[1]

    return week


def by_highs(prices: np.ndarray, levels: np.ndarray | None = None) -> Week:
    """In closed loop, or from the given levels. Each solve starts from the last one's basis."""
    eye = np.eye(HOURS)
    change = eye - np.roll(eye, 1, axis=0)
    A = np.hstack([-EFFICIENCY * eye, eye / EFFICIENCY, change])
    upper = np.repeat([POWER, POWER, CAPACITY], HOURS)
    solver = Highs(presolve="off").load(model(0, A, 0, 0, 0, upper))

    trades, stored = np.arange(2 * HOURS, dtype=np.int32), range(2 * HOURS, 3 * HOURS)
    costs = np.concatenate([prices, WEAR - prices], axis=-1)
    plans, starts = np.empty((*prices.shape[:2], 3 * HOURS)), np.empty(prices.shape[:2])
    for unit in range(prices.shape[1]):
        level = 0.0
        for hour in range(len(prices)):
            slot = hour % HOURS
            starts[hour, unit] = level = level if levels is None else levels[hour, unit]
            solver.changeColsCost(len(trades), trades, costs[hour, unit])
            solver.changeRowBounds(slot, level, level)
            solver.changeColBounds(stored[slot - 1], 0, 0)
            solver.run()
            plans[hour, unit] = solver.getSolution().col_value
            level = plans[hour, unit, stored[slot]]
            solver.changeRowBounds(slot, 0, 0)
            solver.changeColBounds(stored[slot - 1], 0, CAPACITY)
    return Week(starts, tuple(np.split(plans, 3, axis=-1)), None)


def worst_errors(prices: np.ndarray, week: Week) -> np.ndarray:
    """Each plan is put in order of time, and judged from the level that its solver had reached."""
    levels = np.asarray(week.levels)
    buy, sell, _ = by_highs(prices, levels).plans
    slots = (np.arange(len(prices))[:, None, None] + np.arange(HOURS)) % HOURS
    ahead, *plans = (np.take_along_axis(np.asarray(a), slots, -1) for a in (prices, *week.plans))
    return errors(ahead, tuple(plans), profit(prices, buy, sell), levels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batteries", type=int, nargs="+", default=[1, 64], help="fleet sizes")
    loops = {"jaxipm, cold": by_jaxipm(warm=False), "jaxipm, warm": by_jaxipm(warm=True)}
    columns = "batteries", "µs for each plan", "HiGHS's time over it", "iterations", "worst error"
    header("a week in closed loop", *columns)
    for batteries in parser.parse_args().batteries:
        prices = forecasts(batteries)
        calls = {name: partial(loop, jnp.asarray(prices)) for name, loop in loops.items()}
        timings = race(calls | {"HiGHS, hot": partial(by_highs, prices)}, rounds=3)
        for name, (week, seconds, _) in timings.items():
            error = worst_errors(prices, week).max()
            if not error <= ACCURACY:
                raise SystemExit(f"{name} has a plan that is wrong by {error:.0e}")
            each, ratio = 1e6 * seconds / week.levels.size, timings["HiGHS, hot"].seconds / seconds
            steps = "" if week.iterations is None else f"{week.iterations.mean():.1f}"
            row([name, batteries, f"{each:.0f}", f"{ratio:.1f}", steps, f"{error:.0e}"])


if __name__ == "__main__":
    main()
