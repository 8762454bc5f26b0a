"""Choose units in which the problem's numbers are near 1.

Every unit is a power of two, so scaling rounds nothing: a residual of the scaled problem is
the residual of the user's own data, and what is proven for one is proven for the other.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._problem.scaled import Residuals, ScaledProblem, Scaling
from jaxipm._settings import Settings


def equilibrate(A: Matrix, ones: Array, passes: int) -> tuple[Array, Array]:
    """Row and column factors that even out the 2-norms, by Sinkhorn's iteration on A∘A."""
    squares, (m, n) = A.squared(), A.shape

    def balance(norms: Array) -> Array:
        return jnp.where(norms > 0, 1 / norms, 1)

    def sweep(_: Array, factors: tuple[Array, Array]) -> tuple[Array, Array]:
        # Setting the mean to 1 stops the two sides of a rectangle from drifting apart.
        columns = balance(squares.T @ factors[0]) * (max(m, 1) / n)
        return balance(squares @ columns), columns

    factors = lax.fori_loop(0, passes, sweep, (balance(squares @ ones), ones))
    rows, columns = (_power_of_two(jnp.sqrt(factor)) for factor in factors)
    return rows, columns


def scale(problem: Problem, tol: Array, settings: Settings) -> ScaledProblem:
    problem.assert_shapes()
    blocks, A = problem.blocks, problem.A_ub.above(problem.A_eq)
    rows, columns = equilibrate(A, jnp.ones_like(problem.c), settings.equilibration_passes)

    # Substitute the fixed variables.
    fixed, zero = problem.fixed, jnp.zeros_like(problem.c)
    x_fixed, taken = zero, jnp.zeros_like(rows)
    if problem.lower is not None and problem.upper is not None:
        x_fixed = jnp.where(fixed, problem.lower, 0)
        taken = A @ x_fixed
    present = (problem.h < INFINITY) & blocks.stack(problem.b_ub < INFINITY, ~fixed, ~fixed)
    h = jnp.where(present, problem.h - blocks.stack(taken[: blocks.rows], zero, zero), 0)
    b = problem.b_eq - taken[blocks.rows :]
    c = jnp.where(fixed, 0, problem.c)

    row_units, equality_units = jnp.split(1 / rows, [blocks.rows])
    pair_units = blocks.stack(row_units, columns, columns)
    primal, least_primal = _scale_of(b / equality_units, h / pair_units)
    dual, least_dual = _scale_of(c * columns, c[:0])
    units = Scaling(
        primal * columns, primal * equality_units, primal * pair_units, primal * dual, x_fixed
    )

    def floor(unit: Array, least: Array) -> Array:
        # A residual is judged against the user's 1, unless the data are smaller than that, or
        # so large that rounding errors alone would pass tol.
        return jnp.clip(1 / unit, least * settings.rounding / tol, least)

    dual_units = units.objective / units.x
    return ScaledProblem(
        c=c / dual_units,
        A=A.scaled(rows, columns),
        b=b / units.equality,
        h=h / units.inequality,
        blocks=blocks,
        present=present,
        movable=~fixed,
        pairs=present.sum(dtype=c.dtype) + 1,
        offset=dot(problem.c, x_fixed) / units.objective,
        sizes=Residuals(
            dual=floor(dual_units, least_dual) + jnp.abs(c) / dual_units,
            equality=floor(units.equality, least_primal) + jnp.abs(problem.b_eq) / units.equality,
            inequality=floor(units.inequality, least_primal)
            + jnp.where(present, jnp.abs(problem.h), 0) / units.inequality,
            gap=floor(units.objective, least_primal * least_dual),
        ),
        scaling=units,
        tol=tol,
        settings=settings,
    )


def _scale_of(targets: Array, limits: Array) -> tuple[Array, Array]:
    """A unit for variables that must meet `targets` within `limits`, and a typical small
    value in that unit.

    The unit lies between what they must reach and the geometric mean of the data, so that
    neither one huge entry nor many far bounds decide it alone.
    """
    values = jnp.abs(join(targets, limits))
    typical = _geometric_mean(values)
    required = jnp.maximum(largest(jnp.abs(targets)), largest(-limits))
    required = jnp.where(required > 0, required, typical)
    unit = _power_of_two(jnp.sqrt(typical) * jnp.sqrt(required))
    return unit, jnp.minimum(typical, required) / unit


def _geometric_mean(values: Array) -> Array:
    """Of the non-zero values, roughly. A float's bits are a cheap measure of its logarithm."""
    count = (values > 0).sum(dtype=values.dtype)
    bits = _bits(values)
    mean = (bits.astype(values.dtype).sum() / jnp.maximum(count, 1)).astype(bits.dtype)
    return jnp.where(count > 0, lax.bitcast_convert_type(mean, values.dtype), 1)


def _power_of_two(values: Array) -> Array:
    """The power of two nearest to each positive value, by clearing the mantissa."""
    mantissa = (1 << jnp.finfo(values.dtype).nmant) - 1
    return lax.bitcast_convert_type(_bits(values * 2**0.5) & ~mantissa, values.dtype)


def _bits(values: Array) -> Array:
    return lax.bitcast_convert_type(values, f"int{jnp.finfo(values.dtype).bits}")
