"""The bounded form of a problem, in units that follow from its matrices alone."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.recovery import PrimalDual, within_bounds
from jaxipm._linalg.vectors import join, largest
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._problem.powers import reciprocal, roughly_argmax
from jaxipm._problem.scaling import equilibrated
from jaxipm._settings import Settings


class Point(NamedTuple):
    v: Array
    d: Array


def joined(columns: Array, rows: Array) -> Array:
    """As one vector, so that a kernel need not repeat its code for each part."""
    return lax.optimization_barrier(join(columns, rows))


class Bounded:
    def __init__(self, problem: Problem, settings: Settings, tol: Array) -> None:
        self.problem, self.settings, ones = problem, settings, jnp.ones_like(problem.c)
        self.rows, self.columns = equilibrated(problem, ones, settings)
        self.A = problem.A.scaled(self.rows, self.columns)
        self.P = problem.hessian.scaled(self.columns, self.columns)
        self.c = problem.c * self.columns
        self.units = joined(self.columns, reciprocal(self.rows))
        self.per_unit = reciprocal(self.units)
        self.size, self.tol = len(self.units), tol
        self.index = jnp.arange(self.size, dtype=f"int{jnp.finfo(ones.dtype).bits}")
        self.is_row = self.index >= len(ones)
        self.is_equality = self.index >= self.size - len(problem.b_eq)

        def limits(bounds: Array | None, of_rows: Array | None, side: int) -> Array:
            bounds = side * jnp.inf * ones if bounds is None else bounds
            of_rows = jnp.full_like(problem.b_ub, side * jnp.inf) if of_rows is None else of_rows
            given = joined(bounds, join(of_rows, problem.b_eq))
            return jnp.where(side * given < INFINITY, given * self.per_unit, side * jnp.inf)

        self.lower = limits(problem.lower, problem.b_lb, -1)
        upper = limits(problem.upper, problem.b_ub, 1)
        # Whether crossed limits refute the problem is for the path to say. Here they meet.
        self.crossed, self.upper = (self.lower > upper).any(), jnp.maximum(self.lower, upper)

    @property
    def largest_cost(self) -> Array:
        return largest(jnp.abs(self.c))

    def split(self, vector: Array) -> list[Array]:
        """The columns' part and the rows'."""
        return jnp.split(vector, [len(self.c)])

    def consistent(self, point: Point, costs: Array | bool = True) -> Point:
        """The point that has the same x and the same marginals of the rows."""
        x, _ = self.split(point.v)
        return Point(joined(x, self.A @ x), self.reduced_costs(point, costs))

    def reduced_costs(self, point: Point, costs: Array | bool = True) -> Array:
        (x, _), (_, marginals) = map(self.split, point)
        of_x = jnp.where(costs, self.c + self.P @ x, 0) - self.A.T @ marginals
        return joined(of_x, marginals)

    def gains(self, point: Point) -> Array:
        """Whether each d has the wrong sign: its variable could move, and lower the objective."""
        return jnp.where(point.d < 0, point.v < self.upper, point.v > self.lower)

    def without_rounding(self, point: Point) -> Point:
        """Of what the pivots have found. A d of the wrong sign is within their tolerance."""
        return point._replace(d=jnp.where(self.gains(point), 0, point.d))

    def argmax(self, scores: Array) -> Array:
        """The first index of about the greatest positive score, or `size` if there is none."""
        found = roughly_argmax(scores, self.index[: len(scores)])
        return (
            found if len(scores) == self.size else jnp.where(found < len(scores), found, self.size)
        )

    def unfixed(self, vector: Array) -> Array:
        """Without the equalities' entries, which come last and never enter a basis."""
        return vector[: self.size - len(self.problem.b_eq)]

    def unit_vector(self, index: Array) -> Array:
        return self.indicator(self.index == index)

    def indicator(self, mask: Array) -> Array:
        return mask.astype(self.c.dtype)

    def as_posed(self, point: Point, basic: Array | None = None) -> PrimalDual:
        """In the user's units. Any limit may be `active`, except those of `basic` variables."""
        problem, blocks = self.problem, self.problem.blocks
        (x, rows), (of_x, of_rows) = map(
            self.split, (point.v * self.units, point.d * self.per_unit)
        )
        finite = problem.h < INFINITY
        z = jnp.where(finite, jnp.maximum(-blocks.signed(of_rows, of_x), 0), 0)
        s = jnp.where(finite, problem.h - blocks.signed(rows, x), 0)
        active = finite if basic is None else blocks.spread(*self.split(~basic)[::-1]) | (z > 0)
        return PrimalDual(within_bounds(problem, x), -of_rows[blocks.rows :], s, z, active)
