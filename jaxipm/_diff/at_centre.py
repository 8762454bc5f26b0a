"""The linearised conditions at a μ-centre, reduced to the KKT system."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._diff.reduced import Reduced
from jaxipm._diff.variables import Linearisation, Variables
from jaxipm._kkt.active_set import Solve
from jaxipm._linalg.vectors import largest
from jaxipm._problem.scaled import ScaledProblem


def steps_at_centre(
    problem: ScaledProblem, at: Linearisation, sides: Variables
) -> tuple[Variables, Array]:
    """A step for each of the sides, and whether they could be solved for."""
    reduced = Reduced(problem, at.binding, at.s_over_z)

    def attempt(solve: Solve) -> tuple[Variables, Array]:
        steps, residuals = lax.map(lambda side: reduced.step(solve, side), sides)
        return steps, largest(residuals)

    return reduced.system.solved(attempt, jax.tree.map(jnp.zeros_like, sides), at.solved)
