"""The linearised conditions at an optimum, by the null-space method.

Let C be the equalities and the active inequalities. For an LP the conditions fall apart into
C dx = g and Cᵀλ = f, so that dx = R g and λ = Rᵀf for a generalised inverse R of C.

At a degenerate vertex C has too many rows, and C dx = g may have no solution. Then dx keeps the
equalities, and leaves the active inequalities by the least ds that has zᵀds = 0. That costs
nothing, so cᵀdx is the derivative of the optimal value that the multipliers give.

In a QP the objective decides the rest of dx, along the directions Z that C leaves free, through
the reduced Hessian ZᵀPZ. Along a flat direction the optimum is not unique, and dx has no part.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._diff.reduced import Reduced
from jaxipm._diff.variables import Linearisation, Variables
from jaxipm._kkt.active_set import ActiveSet, Solve
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.scaled import ScaledProblem


def steps_at_optimum(
    problem: ScaledProblem, at: Linearisation, sides: Variables
) -> tuple[Variables, Array]:
    """A step for each of the sides, and whether they could be solved for."""
    held = ActiveSet(problem, at.binding)
    # As a KKT system, least squares has s/z = 1 for each active inequality.
    least_squares = Reduced(
        problem.without_P(), at.binding, problem.present.astype(problem.c.dtype)
    )

    def attempt(solve: Solve) -> tuple[Variables, Array]:
        R = _Inverse(problem, at, partial(least_squares.step, solve))
        x, primal = lax.map(R.apply, (sides.y, sides.z))
        forces = sides.x
        if not problem.is_linear:
            x, forces = _with_free_steps(held, x, forces)
        (y, z), dual = lax.map(R.transposed, forces)
        residual = largest(join(R.residual[None], primal, dual))
        return Variables(x, y, z), jnp.where(_has_lost_a_row(held, at, solve), jnp.inf, residual)

    return least_squares.system.solved(attempt, jax.tree.map(jnp.zeros_like, sides), at.solved)


def _has_lost_a_row(held: ActiveSet, at: Linearisation, solve: Solve) -> Array:
    """Rows that are nearly dependent pass for dependent. That frees a direction which is not free.

    It shows if the optimum leans on such rows: its forces then go unbalanced, or need multipliers
    as large as the rows are close.
    """
    problem, (x, y, z) = held.problem, at.variables
    settings, force = problem.settings, problem.largest_force(x)

    def leans() -> Array:
        gradient = problem.gradient(x, jnp.ones_like(force))
        lam = solve(gradient, jnp.zeros_like(held.binds, x.dtype)).lam
        left = jnp.where(held.moves, gradient - problem.A.T @ lam, 0)
        unbalanced = largest(jnp.abs(left)) > settings.unbalanced_share * force
        close = settings.row_margin * settings.dependence
        return unbalanced | (close * largest(jnp.abs(lam)) > force)

    large = largest(jnp.abs(join(y, z))) > settings.suspect_multiplier * force
    return lax.cond(large, leans, lambda: jnp.bool(False))


class _Inverse:
    """R: least squares, and a correction of rank one that makes zᵀds zero."""

    def __init__(
        self,
        problem: ScaledProblem,
        at: Linearisation,
        least_squares: Callable[[Variables], tuple[Variables, Array]],
    ) -> None:
        self.least_squares, self.zero = least_squares, jax.tree.map(jnp.zeros_like, at.variables)
        z = jnp.where(at.binding & problem.present, at.variables.z, 0)
        step, self.residual = least_squares(self.zero._replace(z=z))
        # The part of z that no dx matches. It is zero unless z is one choice of many.
        followed = jnp.where(at.binding, problem.apply(step.x)[1], 0)
        self.direction, self.null_y = step.x, step.y
        self.null_z = jnp.where(problem.present, followed - z, step.z)
        gain = dot(z, followed)
        self.inverse = jnp.where(gain > problem.settings.eps**0.5 * dot(z, z), -1 / gain, 0)

    def apply(self, g: tuple[Array, Array]) -> tuple[Array, Array]:
        step, residual = self.least_squares(Variables(self.zero.x, *g))
        length = self.inverse * (dot(self.null_y, g[0]) + dot(self.null_z, g[1]))
        return step.x + length * self.direction, residual

    def transposed(self, f: Array) -> tuple[tuple[Array, Array], Array]:
        (_, y, z), residual = self.least_squares(self.zero._replace(x=f))
        length = self.inverse * dot(self.direction, f)
        return (y + length * self.null_y, z + length * self.null_z), residual


def _with_free_steps(held: ActiveSet, x: Array, f: Array) -> tuple[Array, Array]:
    """Add Z (ZᵀPZ)⁺ Zᵀ (f − P x) to each x. Also returns what is then left of f, or else NaN."""
    P = held.problem.P

    def attempt(solve: Solve) -> tuple[tuple[Array, Array], Array]:
        def step(side: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            x, f = side
            u, _, residual, _ = solve(f - P @ x, jnp.zeros_like(held.binds, f.dtype))
            # At a vertex u is mere error, which a tiny curvature would magnify.
            u = jnp.where(held.system.keeps_rows(u), u, 0)
            return (x + u, f - P @ (x + u)), residual

        steps, residuals = lax.map(step, (x, f))
        return steps, largest(residuals)

    steps, solved = held.system.solved(attempt, (x, f))
    return jax.tree.map(lambda part: jnp.where(solved, part, jnp.nan), steps)
