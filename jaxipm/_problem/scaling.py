"""Choose units in which the problem's numbers are near 1.

This is a heuristic. A poor choice costs iterations, and `check` judges the answer without it.
Every unit is a power of two, so scaling rounds nothing.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.data import Problem
from jaxipm._problem.powers import exponential, logarithm, power_of_two
from jaxipm._problem.presolve import presolve
from jaxipm._problem.quadratic import row_sizes
from jaxipm._problem.scaled import Residuals, ScaledProblem, Scaling
from jaxipm._settings import Settings


class Equilibrated:
    """The rows and the columns are evened out once. That leaves one unit to choose, of all x."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.data = data = presolve(problem)
        self.P_sizes = curvature = None
        if problem.P is not None:
            assert problem.P_diagonal is not None
            self.P_sizes = row_sizes(problem.P, problem.P_diagonal)
            curvature = jnp.where(data.movable, problem.P_diagonal, 0)

        # The M of a row x ≤ M y whose y is fixed must not count, but an ordinary entry must, or
        # the tiny ones beside it would no longer be negligible.
        counted, rest = data.movable.astype(data.c.dtype), jnp.minimum(data.fixed_entries, 1)
        rows, columns = equilibrate(problem.A, curvature, counted, rest, settings)
        self.one = _typical(1 / columns, settings.small_cost, jnp.inf)  # The user's x = 1.
        self.first_unit, self.least_unit = self._units_from_constants(rows, columns)
        if problem.lower is not None and problem.upper is not None:
            width = jnp.maximum(problem.upper - problem.lower, 1)
            widest = settings.widest_unit * width * (1 / self.first_unit)
            columns = jnp.where(columns > widest, power_of_two(widest), columns)
        self.A, self.columns = problem.A.scaled(rows, columns), columns
        self.per_equality, self.per_pair = self._per_constant(rows, columns)

    def unit_of(self, x: Array) -> Array:
        """In which the user's x is near 1, unless it is smaller than any datum could make it."""
        size = largest(jnp.where(self.data.movable, jnp.abs(x) / self.columns, 0))
        return power_of_two(jnp.maximum(size, self.least_unit))

    def scaled(
        self, unit: Array, tol: Array, ridge: Array | None = None, costs: Array | bool = True
    ) -> ScaledProblem:
        """`ridge` is that of `convexity`. Without `costs`, the objective is zero."""
        problem, data, blocks = self.problem, self.data, self.problem.blocks
        x, objective = unit * self.columns, unit * self._cost_unit(unit)
        per_equality, per_pair = self.per_equality * (1 / unit), self.per_pair * (1 / unit)
        units = Scaling(x, 1 / per_equality, 1 / per_pair, objective, data.x_fixed)
        per_cost = x * (1 / objective)
        kept = jnp.where(costs, per_cost, 0)

        inequalities, equalities = jnp.split(data.fixed_terms, [blocks.rows])
        zero = jnp.zeros_like(x)
        return ScaledProblem(
            c=data.c * kept,
            A=self.A,
            b=data.b * per_equality,
            h=data.h * per_pair,
            blocks=blocks,
            present=data.present,
            movable=data.movable,
            pairs=data.present.sum(dtype=x.dtype) + 1,
            offset=jnp.where(costs, data.offset / objective, 0),
            sizes=Residuals(
                1 + jnp.abs(data.c) * per_cost,
                1 + (jnp.abs(data.b) + equalities) * per_equality,
                1 + (jnp.abs(data.h) + blocks.stack(inequalities, zero, zero)) * per_pair,
                jnp.ones_like(objective),
            ),
            scaling=units,
            tol=tol,
            settings=self.settings,
            P=None if problem.P is None else problem.P.scaled(kept, x),
            P_sizes=None if self.P_sizes is None else self.P_sizes * kept * x,
            P_ridge=None if ridge is None else ridge * kept * x,
        )

    def _per_constant(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        inequalities, equalities = jnp.split(rows, [self.problem.blocks.rows])
        return equalities, self.problem.blocks.stack(inequalities, 1 / columns, 1 / columns)

    def _units_from_constants(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """A likely size of x, and the least that it could have without being zero.

        A constant that x = 0 meets may never be reached. So it counts only if it is near the
        user's 1, or near a constant that must be reached.
        """
        data, settings = self.data, self.settings
        per_equality, per_pair = self._per_constant(rows, columns)
        b, h = jnp.abs(data.b) * per_equality, data.h * per_pair
        sizes, reach = join(b, jnp.abs(h)), largest(join(b, -h))
        if self.P_sizes is not None:
            # P stops a variable at about |c|/P, as a bound would.
            stops = jnp.abs(data.c) / (self.P_sizes * columns)
            sizes = join(sizes, jnp.where(self.P_sizes > 0, stops, 0))
        near = jnp.minimum(settings.far_bound * jnp.maximum(reach, self.one) / sizes, 1)
        typical = _typical(sizes, settings.small_constant, self.one, near)
        least = jnp.where(sizes > 0, sizes, jnp.inf).min(initial=jnp.inf)
        return _between(typical, reach), jnp.minimum(least, self.one)

    def _cost_unit(self, unit: Array) -> Array:
        """The force of P at the distance `unit` counts as a cost."""
        costs = jnp.abs(self.data.c)
        if self.P_sizes is not None:
            forces = jnp.where(self.data.movable, self.P_sizes * (unit * self.columns), 0)
            costs = jnp.maximum(costs, forces)
        costs *= self.columns
        return _between(_typical(costs, self.settings.small_cost, self.columns), largest(costs))


def equilibrate(
    A: Matrix, curvature: Array | None, counted: Array, rest: Array, settings: Settings
) -> tuple[Array, Array]:
    """Row and column factors that even out the KKT matrix, by Sinkhorn's iteration on A∘A.

    A row's norm is that of the columns where `counted` is 1, and of one more entry, `rest`.
    A column's includes `curvature`, which is P's diagonal, at the weight that makes it typically
    as large as A's part. So the objective's unit has no say.
    """
    squares, (m, n) = A.squared(), A.shape

    def balance(norms: Array) -> Array:
        return jnp.where(norms > 0, 1 / norms, 1)

    def for_rows(columns: Array) -> Array:
        return balance(squares @ (counted * columns) + rest**2)

    def for_columns(rows: Array) -> Array:
        # Setting the mean to 1 stops the two sides of a rectangle from drifting apart.
        norms = (squares.T @ rows) * (n / max(m, 1))
        if curvature is None:
            return balance(norms)
        shares = jnp.where(norms > 0, jnp.maximum(curvature, 0) / norms, 0)
        typical = _typical(shares, settings.small_curvature, jnp.inf)
        return balance(norms + jnp.maximum(curvature, 0) / typical)

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, _, left = state
        columns = for_columns(before)
        rows = for_rows(columns)
        # Factors are rounded to powers of two, so one that hardly moves has settled.
        settled = (jnp.maximum(rows, before) <= 2 * jnp.minimum(rows, before)).all()
        return rows, columns, jnp.where(settled, 0, left - 1)

    start = for_rows(counted), counted, jnp.int32(settings.equilibration_passes)
    *factors, _ = lax.while_loop(lambda state: state[2] > 0, sweep, start)
    rows, columns = (power_of_two(jnp.sqrt(factor)) for factor in factors)
    return rows, columns


def _typical(sizes: Array, small: float, one: Array | float, weights: Array | float = 1.0) -> Array:
    """The geometric mean, or 1.

    A size that is tiny beside both the user's 1 and the largest counts in proportion to itself, so
    the mean is continuous as it falls to zero.
    """
    negligible = small * jnp.minimum(one, largest(sizes))
    weights = jnp.where(sizes > 0, weights * jnp.minimum(sizes / negligible, 1), 0)
    total = weights.sum()
    return jnp.where(total > 0, exponential(dot(weights, logarithm(sizes)) / total), 1)


def _between(typical: Array, reach: Array) -> Array:
    """So that neither one huge entry nor many small ones decide a unit alone."""
    return power_of_two(jnp.sqrt(typical) * jnp.sqrt(jnp.maximum(typical, reach)))
