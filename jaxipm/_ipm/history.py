"""The history of the iterations, kept on request."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Complementarity, Iterate
from jaxipm._linalg.vectors import select
from jaxipm._problem.scaled import ScaledProblem
from jaxipm.directions import Direction


class History(NamedTuple):
    """One entry for each iteration, up to `maxiter`; NaN after the last one.

    Each describes the iterate that the step reached. `mu` is the scaled problem's, and starts
    from 1; `step` is the step's length; `proximity` is the paper's σ = ‖p_v‖/2.
    """

    mu: Array
    primal: Array
    dual: Array
    gap: Array
    step: Array
    proximity: Array
    x: Array


class Recorder(NamedTuple):
    problem: ScaledProblem
    direction: Direction
    first_row: Array  # The steps of earlier attempts.

    def record(
        self, history: History, steps: Array, point: Iterate, errors: tuple, length: Array
    ) -> History:
        """Enter the step that follows `steps` others of this attempt."""
        problem, (_, _, s, z, tau, kappa) = self.problem, point
        products = Complementarity(
            problem.inequalities.at_iterate(s, z).products(s, z), tau * kappa
        )
        mu = products.total(problem) / problem.pairs
        squares = products.mapped(problem, lambda sz: self.direction(jnp.sqrt(sz / mu)) ** 2).total(
            problem
        )
        x = problem.scaling.unscaled_x(point.x / point.tau)
        primal, dual, gap = errors
        entry = History(mu, primal, dual, gap, length, jnp.sqrt(squares) / 2, x)
        return _written(history, self.first_row + steps, entry)


def with_pivots(history: History, row: Array, x: Array, errors: tuple, wanted: Array) -> History:
    """Pivots are one full step, to μ = 0, and so is an exact guess."""
    zero = jnp.zeros_like(x, shape=())
    entry = History(zero, *errors, zero + 1, zero, x)  # type: ignore[call-arg]
    return select(wanted, _written(history, row, entry), history)


def _written(history: History, row: Array, entry: History) -> History:
    def write(table: Array, value: Array) -> Array:
        return lax.dynamic_update_index_in_dim(table, value.astype(table.dtype), row, axis=0)

    return jax.tree.map(write, history, entry)


def empty_history(length: int, x: Array) -> History:
    column = jnp.full(length, jnp.nan, x.dtype)
    columns = History(*[column] * len(History._fields))
    return columns._replace(x=jnp.full((length, *x.shape), jnp.nan, x.dtype))
