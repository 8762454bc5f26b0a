"""The linearised conditions as a KKT system, with the inequalities eliminated."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._diff.variables import Variables
from jaxipm._kkt.active_set import Parts, Solve, active_system
from jaxipm._linalg.vectors import join, largest
from jaxipm._problem.cone_scaling import Weight
from jaxipm._problem.scaled import ScaledProblem


class Reduced:
    def __init__(
        self, problem: ScaledProblem, binding: Array, s_over_z: Array, weight: Weight | None = None
    ) -> None:
        self.problem = problem
        self.inequalities = inequalities = problem.inequalities.at_solution(binding, s_over_z)
        moves = problem.movable & (inequalities.theta < problem.settings.huge)
        masks = Parts(moves, join(inequalities.binds, jnp.ones_like(problem.b, bool)))
        theta = jnp.where(moves, inequalities.theta, 0)
        E = join(inequalities.E, jnp.zeros_like(problem.b))
        self.system = active_system(problem, masks, Parts(theta, E), weight)

    def steps(self, sides: Variables, wanted: Array) -> tuple[Variables, Array]:
        """One for each of the sides, and whether they could be solved for."""

        def attempt(solve: Solve) -> tuple[Variables, Array]:
            steps, residuals = lax.map(lambda side: self.step(solve, side), sides)
            return steps, largest(residuals)

        return self.system.solved(attempt, sides, wanted)

    def step(self, solve: Solve, side: Variables) -> tuple[Variables, Array]:
        """Also returns the residual."""
        A, P = self.problem.A, self.problem.P
        g, anchor = self.inequalities.reduced(side.z)
        anchor += jnp.zeros_like(side.x)
        u, lam, residual, _ = solve(side.x - P @ anchor, join(g, side.y) - A @ anchor)
        of_rows, dy = jnp.split(lam, [len(g)])
        dz = self.inequalities.restored(side.z, of_rows, side.x - A.T @ lam - P @ (anchor + u))
        return Variables(anchor + u, dy, dz), residual
