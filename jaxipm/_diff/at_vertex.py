"""The linearised conditions at an LP's optimum.

Let C be the equalities and the active inequalities. The conditions fall apart into C dx = g and
Cᵀλ = f, so that dx = R g and λ = Rᵀf for a generalised inverse R of C.

At a degenerate vertex C has too many rows, and C dx = g may have no solution. Then dx keeps the
equalities, and leaves the active inequalities by the least ds that has zᵀds = 0. That costs
nothing, so cᵀdx is the derivative of the optimal value that the multipliers give.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxipm._diff.variables import Linearisation, Variables
from jaxipm._kkt.interface import KKTSolver
from jaxipm._kkt.refinement import refine
from jaxipm._linalg.vectors import dot, join
from jaxipm._problem.scaled import ScaledProblem


class VertexSystem:
    def __init__(self, problem: ScaledProblem, kkt: KKTSolver, at: Linearisation) -> None:
        self.problem, self.kkt, self.active = problem, kkt, at.binding
        x, y, z = at.variables
        self.multipliers = Variables(jnp.zeros_like(x), y, jnp.where(at.binding, z, 0))

        # These diagonals make the KKT system that of the weighted least-squares problem.
        weight, huge = problem.settings.active_weight, problem.settings.huge
        rows, lower, upper = problem.blocks.split(at.binding.astype(x.dtype))
        count = lower + upper + jnp.zeros_like(x)
        self.theta = jnp.where(problem.movable, jnp.maximum(count / weight, 1), huge)
        self.share = 1 / jnp.maximum(count, 1)
        E = join(
            jnp.where(rows > 0, jnp.full_like(rows, weight), huge), jnp.full_like(y, weight**2)
        )
        self.diagonals = self.theta, E

    def factor(self, shift: Array, cap: Array) -> tuple[Callable[[Variables], Variables], Array]:
        """Least squares, and a correction of rank one that makes zᵀds zero. It needs no cap."""
        factor = self.kkt.factor(*self.diagonals, shift)
        _, y, z = self.multipliers
        slackened = jnp.where(self.problem.present, z, 0)
        probe = Variables(self._apply(self.multipliers).x, jnp.zeros_like(y), slackened)
        direction, dy, dz = self._least_squares(factor, probe)
        # This is zero unless the multipliers are one choice of many.
        null = Variables(direction, dy - y, dz - z)
        gain = dot(probe.x, direction)
        movable = gain > self.problem.settings.eps**0.5 * dot(slackened, slackened)
        inverse = jnp.where(movable, -1 / gain, 0)

        def solve(side: Variables) -> Variables:
            step = self._least_squares(factor, side)
            primal = inverse * (dot(null.y, side.y) + dot(null.z, side.z))
            dual = inverse * dot(direction, side.x)
            return Variables(
                step.x + primal * direction, step.y + dual * null.y, step.z + dual * null.z
            )

        return solve, cap

    def _apply(self, step: Variables) -> Variables:
        Ax, Gx = self.problem.apply(step.x)
        return Variables(self.problem.adjoint(step.y, step.z), Ax, jnp.where(self.active, Gx, 0))

    def _least_squares(self, factor: Any, side: Variables) -> Variables:
        problem, blocks = self.problem, self.problem.blocks
        cuts = [len(side.x), len(side.x) + len(side.y)]

        def approximate(residual: Array) -> Variables:
            f, equality, inequality = jnp.split(residual, cuts)
            rows, lower, upper = blocks.split(inequality)
            pull = self.theta * self.share * (upper - lower)
            dx, _ = self.kkt.solve(factor, pull, join(rows, equality))
            _, lam = self.kkt.solve(factor, f, jnp.zeros_like(self.diagonals[1]))
            dz_rows, dy = jnp.split(lam, [blocks.rows])
            load = self.share * (f - problem.A.T @ lam)
            return Variables(dx, dy, jnp.where(self.active, blocks.stack(dz_rows, -load, load), 0))

        rhs = join(side.x, side.y, jnp.where(self.active, side.z, 0))
        target = problem.settings.eps**1.5 * dot(rhs, rhs)
        return refine(
            lambda step: join(*self._apply(step)),
            approximate,
            rhs,
            approximate(rhs),
            target,
            problem.settings,
        )
