"""A CVXPY layer that minimises a portfolio's CVaR, with its gradient, beside cvxpylayers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
from cvxpylayers.jax import CvxpyLayer
from jax import Array

import jaxipm.cvxpy
from benchmarks.support.measure import header, row
from benchmarks.timings.large import least_seconds

ASSETS, SCENARIOS, BATCH = 50, 250, 32
TAIL = 0.05
# The solvers of diffcp, each with its ways to solve for the derivative.
SETTINGS = [
    {"solve_method": solver, "mode": mode}
    for solver in ("Clarabel", "SCS")
    for mode in ("lsqr", "dense")
]


def model() -> tuple[cp.Problem, list[cp.Parameter], list[cp.Variable]]:
    """Rockafellar and Uryasev's LP. The returns in each scenario are the parameter."""
    returns = cp.Parameter((SCENARIOS, ASSETS))
    weights, level = cp.Variable(ASSETS, nonneg=True), cp.Variable()
    risk = level + cp.sum(cp.pos(-returns @ weights - level)) / (TAIL * SCENARIOS)
    return cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]), [returns], [weights]


def main() -> None:
    rng = np.random.default_rng(0)
    market = rng.normal(size=(BATCH, SCENARIOS, 1)) * rng.uniform(0.5, 1.5, ASSETS)
    returns = jnp.asarray(0.1 + market + rng.normal(size=(BATCH, SCENARIOS, ASSETS)))
    realised, change = rng.normal(size=(BATCH, ASSETS)), 1e-6 * rng.normal(size=returns.shape)

    def step(layer: Callable[[Array], Array]) -> Callable[[Array], Any]:
        return jax.value_and_grad(lambda returns: (realised * layer(returns)).sum())

    ours = jaxipm.cvxpy.layer(*model())
    steps = {"jaxipm": jax.jit(step(lambda returns: ours(returns).variables[0]))}
    for settings in SETTINGS:
        peer = CvxpyLayer(*model(), solver_args=settings)
        name = "cvxpylayers, {solve_method}, {mode}".format(**settings)
        steps[name] = step(lambda returns, peer=peer: peer(returns)[0])

    def simplex_losses(returns: np.ndarray) -> np.ndarray:
        problem, (parameter,), (weights,) = model()
        losses = []
        for parameter.value, gains in zip(returns, realised, strict=True):
            problem.solve(cp.HIGHS)
            losses.append(gains @ weights.value)
        return np.array(losses)

    up, down = (simplex_losses(np.asarray(returns) + sign * change) for sign in (1, -1))
    header("value and gradient", "ms for each LP", "ratio", "derivative's median error")
    for name, function in steps.items():
        (_, gradient), seconds = least_seconds(partial(function, returns))
        if name == "jaxipm":
            own = seconds
        error = np.median(np.abs((gradient * change).sum(axis=(1, 2)) / ((up - down) / 2) - 1))
        row([name, f"{1e3 * seconds / BATCH:.1f}", f"{seconds / own:.1f}", f"{error:.0e}"])


if __name__ == "__main__":
    main()
