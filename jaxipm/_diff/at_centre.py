"""The linearised conditions at a μ-centre, reduced to the KKT system by eliminating the bounds."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._diff.variables import Linearisation, Variables
from jaxipm._kkt.active_set import ActiveSystem, Parts, Solve
from jaxipm._linalg.vectors import join, largest
from jaxipm._problem.scaled import ScaledProblem


def steps_at_centre(
    problem: ScaledProblem, at: Linearisation, sides: Variables
) -> tuple[Variables, Array]:
    """A step for each of the sides, and whether they could be solved for."""
    A, blocks, curvature = problem.A, problem.blocks, problem.curvature
    rows, lower, upper = blocks.split(jnp.where(at.binding, at.s_over_z, 0))
    binds_row, binds_lower, binds_upper = blocks.split(at.binding)
    binds = join(binds_row, jnp.ones_like(problem.b, bool))

    # Two bounds on one variable act like two springs, and share its load. In this form
    # nothing is divided by an s/z that may be zero.
    both = binds_lower & binds_upper & (lower + upper > 0)
    stiffness = jnp.where(both, 1 / (lower + upper), 0)
    lower_share = jnp.where(both, upper * stiffness, binds_lower)
    upper_share = jnp.where(both, lower * stiffness, binds_upper & ~binds_lower)
    inverse = lower * lower_share + jnp.where(binds_lower, 0, upper)
    theta = jnp.where(binds_lower | binds_upper, 1 / inverse, jnp.zeros_like(problem.c))
    moves = theta < problem.settings.huge
    diagonals = Parts(jnp.where(moves, theta, 0), join(rows, jnp.zeros_like(problem.b)))

    def attempt(solve: Solve) -> tuple[Variables, Array]:
        def step(side: Variables) -> tuple[Variables, Array]:
            rows, lower, upper = blocks.split(side.z)
            anchor = upper_share * upper - lower_share * lower + jnp.zeros_like(side.x)
            u, lam, residual, _ = solve(side.x - curvature(anchor), join(rows, side.y) - A @ anchor)
            load = side.x - A.T @ lam - curvature(anchor + u)
            squeeze = stiffness * (lower + upper)
            dz_rows, dy = jnp.split(lam, [blocks.rows])
            dz = blocks.stack(dz_rows, -squeeze - lower_share * load, upper_share * load - squeeze)
            return Variables(anchor + u, dy, dz), residual

        steps, residuals = lax.map(step, sides)
        return steps, largest(residuals)

    system = ActiveSystem(problem, Parts(moves, binds), diagonals)
    return system.solved(attempt, jax.tree.map(jnp.zeros_like, sides), at.solved)
