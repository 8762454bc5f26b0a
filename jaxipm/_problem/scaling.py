"""Choose units in which the problem's numbers are near 1.

This is a heuristic. A poor choice costs iterations, and `check` judges the answer without it.
Every unit is a power of two, so scaling rounds nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.cones import Cones
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._problem.powers import exponential, logarithm, power_of_two, reciprocal
from jaxipm._problem.presolve import presolve
from jaxipm._problem.quadratic import row_sizes
from jaxipm._problem.scaled import Residuals, ScaledProblem, Scaling
from jaxipm._settings import Settings


class Factors(NamedTuple):
    """A is multiplied by `rows` and `columns`, and x has the unit `size` times `columns`."""

    rows: Array
    columns: Array
    size: Array


class Scaler:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, self.data = problem, settings, presolve(problem)
        diagonal = jnp.zeros_like(problem.c) if problem.P_diagonal is None else problem.P_diagonal
        self.P_diagonal, self.P_sizes = diagonal, row_sizes(problem.hessian, diagonal)
        self.from_data = self._from_data()

    def _from_data(self) -> Factors:
        """A constant that x = 0 meets may never be reached. So it has a say in the size of x only
        if it is near the user's 1, or near a constant that must be reached."""
        problem, settings = self.problem, self.settings
        start = jnp.ones_like(problem.c) if problem.x_sizes is None else problem.x_sizes
        rows, columns = self._equilibrated(start)
        (constants, reach), one = self._constants(rows, columns), self._one(columns)
        near = jnp.minimum(settings.far_bound * jnp.maximum(reach, one) * reciprocal(constants), 1)
        size = _between(_typical(constants, settings.small_constant, one, near), reach)
        if problem.lower is not None and problem.upper is not None:
            # Or a column of tiny entries would pass for a variable with a huge cost.
            width = jnp.maximum(problem.upper - problem.lower, 1)
            widest = settings.far_bound * width * (1 / size)
            columns = jnp.where(columns > widest, power_of_two(widest), columns)
        return Factors(rows, columns, size)

    def from_solution(self, sizes: Array) -> Factors:
        """Equilibration leaves open what only weak entries link. These `sizes` of x decide it."""
        rows, columns = self._equilibrated(sizes)
        return self.resized(Factors(rows, columns, jnp.ones((), sizes.dtype)), sizes)

    def resized(self, factors: Factors, x: Array) -> Factors:
        """So that the user's x is near 1, unless it is smaller than any datum could make it."""
        rows, columns, _ = factors
        constants, _ = self._constants(rows, columns)
        least = jnp.where(constants > 0, constants, jnp.inf).min(initial=jnp.inf)
        size = largest(jnp.where(self.data.movable, jnp.abs(x) / columns, 0))
        size = jnp.maximum(size, jnp.minimum(least, self._one(columns)))
        return factors._replace(size=power_of_two(size))

    def scaled(
        self,
        factors: Factors,
        tol: Array,
        ridge: Array | None = None,
        costs: Array | bool = True,
        forces: Array | None = None,
    ) -> ScaledProblem:
        """`ridge` is that of `convexity`. Without `costs`, the objective is zero.

        The objective's unit follows P and the `forces` on the variables, which by default are |c|.
        """
        problem, data, blocks = self.problem, self.data, self.problem.blocks
        rows, columns, size = factors
        forces = jnp.abs(data.c) if forces is None else forces
        x, objective = size * columns, size * self._cost_size(factors, forces)
        per_equality, per_pair = (per * (1 / size) for per in self._per_constant(rows, columns))
        of_rows, per_cost = size * reciprocal(rows), x * (1 / objective)
        kept = jnp.where(costs, per_cost, 0)
        h, fixed_terms = data.inequalities.h, data.fixed_terms
        return ScaledProblem(
            c=data.c * kept,
            P=problem.hessian.scaled(kept, x),
            P_sizes=self.P_sizes * kept * x,
            P_ridge=None if ridge is None else ridge * kept * x,
            A=problem.A.scaled(rows, columns),
            b=data.b * per_equality,
            inequalities=data.inequalities._replace(h=h * per_pair),
            movable=data.movable,
            pairs=data.inequalities.total(data.inequalities.present.astype(x.dtype)) + 1,
            offset=jnp.where(costs, data.offset / objective, 0),
            sizes=Residuals(
                dual=1 + jnp.abs(data.c) * per_cost,
                equality=1 + (jnp.abs(data.b) + fixed_terms[blocks.rows :]) * per_equality,
                inequality=1 + (jnp.abs(h) + blocks.spread(fixed_terms, 0)) * per_pair,
                gap=jnp.ones_like(objective),
            ),
            scaling=Scaling(
                x, of_rows[blocks.rows :], blocks.spread(of_rows, x), objective, data.x_fixed
            ),
            tol=tol,
            settings=self.settings,
        )

    def violation(self, x: Array) -> Array:
        """Of the rows by the user's x, beside their constants and the units from the data."""
        problem, (rows, _, size) = self.problem, self.from_data
        blocks, b, h = problem.blocks, problem.b_eq, jnp.minimum(problem.h, INFINITY)
        (Ax, Gx), units = (
            blocks.apply(problem.A, x),
            size * reciprocal(rows) + self.data.fixed_terms,
        )
        sizes = join(blocks.spread(units, jnp.inf), units[blocks.rows :]) + jnp.abs(join(h, b))
        excess, sizes = -blocks.slack_eigenvalues(h - Gx), blocks.amended(sizes, Cones.extent)
        return largest(join(excess, jnp.abs(Ax - b)) / sizes)

    def _equilibrated(self, start: Array) -> tuple[Array, Array]:
        data = self.data
        return equilibrated(self.problem, start, self.settings, data.movable, data.fixed_entries)

    def _per_constant(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The factors of b and of h."""
        blocks = self.problem.blocks
        return rows[blocks.rows :], blocks.spread(rows, reciprocal(columns))

    def _constants(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The sizes that the data suggest for x, and the largest that it must reach."""
        data, (per_equality, per_pair) = self.data, self._per_constant(rows, columns)
        b, h = jnp.abs(data.b) * per_equality, data.inequalities.h * per_pair
        # P stops a variable at about |c|/P, as a bound would.
        stops = jnp.where(self.P_sizes > 0, jnp.abs(data.c) / (self.P_sizes * columns), 0)
        return join(b, jnp.abs(h), stops), largest(join(b, data.inequalities.violation(-h)))

    def _one(self, columns: Array) -> Array:
        """The size of x if the user's variables are near 1."""
        return _typical(reciprocal(columns), self.settings.small_cost)

    def _cost_size(self, factors: Factors, costs: Array) -> Array:
        """The force of P at the distance of x's unit counts as a cost."""
        _, columns, size = factors
        forces = jnp.where(self.data.movable, self.P_sizes * (size * columns), 0)
        costs = jnp.maximum(costs, forces) * columns
        return _between(_typical(costs, self.settings.small_cost, columns), largest(costs))


def equilibrated(
    problem: Problem,
    start: Array,
    settings: Settings,
    movable: Array | bool = True,
    fixed_entries: Array | float = 0.0,
) -> tuple[Array, Array]:
    """Row and column factors that even out the KKT matrix, by Sinkhorn's iteration on A∘A.

    A column's norm includes P's diagonal, at the weight that makes it typically as large as
    A's part. So the objective's unit has no say.
    """
    squares, (m, n) = problem.A.squared(), problem.A.shape
    # The M of a row x ≤ M y whose y is fixed must not count, but an ordinary entry must, or
    # the tiny ones beside it would no longer be negligible.
    fixed = jnp.minimum(fixed_entries, 1) ** 2

    def balance(norms: Array) -> Array:
        return jnp.where(norms > 0, 1 / norms, 1)

    def for_rows(columns: Array) -> Array:
        norms = squares @ jnp.where(movable, columns, 0) + fixed
        return balance(problem.blocks.amended(norms, Cones.mean))  # A cone's rows share a unit.

    def for_columns(rows: Array) -> Array:
        # Setting the mean to 1 stops the two sides of a rectangle from drifting apart.
        norms = (squares.T @ rows) * (n / max(m, 1))
        if problem.P_diagonal is None:
            return balance(norms)
        curvature = jnp.where(movable, jnp.abs(problem.P_diagonal), 0)
        shares = jnp.where(norms > 0, curvature / norms, 0)
        return balance(norms + curvature / _typical(shares, small=0))

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, _, left = state
        columns = for_columns(before)
        rows = for_rows(columns)
        # Factors are rounded to powers of two, so one that hardly moves has settled.
        settled = (jnp.maximum(rows, before) <= 2 * jnp.minimum(rows, before)).all()
        return rows, columns, jnp.where(settled, 0, left - 1)

    first = for_rows(start**2), start, jnp.int32(settings.equilibration_passes)
    rows, columns, _ = lax.while_loop(lambda state: state[2] > 0, sweep, first)
    return power_of_two(jnp.sqrt(rows)), power_of_two(jnp.sqrt(columns))


def _typical(
    sizes: Array, small: float, one: Array | float = jnp.inf, weights: Array | float = 1.0
) -> Array:
    """The geometric mean, or 1.

    A size that is `small` beside both the user's 1 and the largest counts in proportion to itself,
    so the mean is continuous as it falls to zero.
    """
    negligible = small * jnp.minimum(one, largest(sizes))
    weights = jnp.where(sizes > 0, weights * jnp.minimum(sizes * reciprocal(negligible), 1), 0)
    total = weights.sum()
    return jnp.where(total > 0, exponential(dot(weights, logarithm(sizes)) / total), 1)


def _between(typical: Array, reach: Array) -> Array:
    """So that neither one huge entry nor many small ones decide a unit alone."""
    return power_of_two(jnp.sqrt(typical) * jnp.sqrt(jnp.maximum(typical, reach)))
