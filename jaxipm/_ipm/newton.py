"""The Newton system at one iterate: factored once, and solved for several steps.

`_kkt.interface` states it beside the paper's (4.8)–(4.10).
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Complementarity, Iterate, diverging, residuals_at
from jaxipm._ipm.state import State
from jaxipm._kkt.interface import KKTSolver
from jaxipm._kkt.refinement import refine
from jaxipm._kkt.regularisation import regularise
from jaxipm._linalg.vectors import advance, dot, join, largest, times
from jaxipm._problem.powers import reciprocal
from jaxipm._problem.scaled import Residuals, ScaledProblem


class Newton:
    """Steps that change the linear equations, and the products to first order, as asked.

    τ and κ are held still, and the gap equation is left out.
    """

    def __init__(
        self, problem: ScaledProblem, kkt: KKTSolver, state: State, safeguarded: Array
    ) -> None:
        self.problem, self.safeguarded = problem, safeguarded
        self.point, self.residuals = state.point, state.residuals
        self.products = self._products()
        self.mu = self.products.total() / problem.pairs
        inverse = jnp.where(problem.present, 1 / self.products.sz, 0)
        self._inverse_s, self._inverse_z = self.point.z * inverse, self.point.s * inverse
        self._kkt, self._refine = kkt, state.refine
        self._factor = kkt.factor(*self._diagonals(), state.shift)

    def solve(self, linear: Residuals, products: Complementarity) -> Iterate:
        """Eliminate ds and the bounds' dz, solve for dx and the rows' multipliers, go back."""
        problem, point, sz = self.problem, self.point, products.sz
        blocks, rows = problem.blocks, slice(problem.blocks.rows)
        _, lower, upper = blocks.split((sz - point.z * linear.inequality) * self._inverse_s)
        dx, multipliers = self._kkt.solve(
            self._factor,
            linear.dual + lower - upper,
            join(linear.inequality[rows] - sz[rows] * self._inverse_z[rows], linear.equality),
        )
        dx = jnp.where(problem.movable, dx, 0)
        dz_rows, dy = jnp.split(multipliers, [blocks.rows])
        dz_rows = jnp.where(problem.present[rows], dz_rows, 0)
        ds_rows = (sz[rows] - point.s[rows] * dz_rows) * self._inverse_z[rows]
        _, lower, upper = blocks.split(linear.inequality)
        ds = jnp.where(problem.present, blocks.stack(ds_rows, lower + dx, upper - dx), 0)
        _, lower, upper = blocks.split((sz - point.z * ds) * self._inverse_s)
        dz = jnp.where(problem.present, blocks.stack(dz_rows, lower, upper), 0)
        still = jnp.zeros_like(point.tau)
        return Iterate(dx, dy, ds, dz, still, still)

    def refined(self, step: Iterate, linear: Residuals) -> Iterate:
        """The step with less error in the linear equations, if the loop asks for refinement."""
        problem = self.problem
        sizes, settings = problem.sizes, problem.settings
        unchanged = jax.tree.map(jnp.zeros_like, self.products)
        cuts = [len(sizes.dual), len(sizes.dual) + len(sizes.equality)]

        def relative(residuals: Residuals) -> Array:
            return join(*residuals[:3]) * (1 / join(*sizes[:3]))

        def effect(step: Iterate) -> Array:
            return relative(residuals_at(problem, step))

        def correction(error: Array) -> Iterate:
            dual, equality, inequality = jnp.split(error * join(*sizes[:3]), cuts)
            gap = jnp.zeros_like(linear.gap)
            return self.solve(Residuals(dual, equality, inequality, gap), unchanged)

        def refined() -> Iterate:
            rhs = relative(linear)
            least = settings.refinement_floor * problem.tol * self.point.tau
            target = jnp.maximum(settings.refinement_accuracy**2 * dot(rhs, rhs), least**2)
            # Under `vmap` both branches of a `cond` run, so the target too says when to stop.
            target = jnp.where(self._refine, target, jnp.inf)
            return refine(effect, correction, rhs, step, target, settings)

        return lax.cond(self._refine, refined, lambda: step)

    def inverse_max_step(self, step: Iterate) -> tuple[Array, Array]:
        """The inverse of the primal and of the dual step length that meets the boundary."""
        point = self.point
        embedding = jnp.maximum(-step.tau / point.tau, -step.kappa / point.kappa)
        primal = largest(-step.s * self._inverse_s)
        dual = largest(-step.z * self._inverse_z)
        return jnp.maximum(primal, embedding), jnp.maximum(dual, embedding)

    def _products(self) -> Complementarity:
        return Complementarity(self.point.s * self.point.z, jnp.zeros_like(self.point.tau))

    def _diagonals(self) -> tuple[Array, Array]:
        """Θ and E."""
        problem, point, settings = self.problem, self.point, self.problem.settings
        rows, inverse_tau = slice(problem.blocks.rows), 1 / point.tau
        _, lower, upper = problem.blocks.split(point.z * self._inverse_s)
        s_over_z = jnp.where(problem.present, point.s * self._inverse_z, settings.huge)
        x, y, z = times(inverse_tau, (point.x, point.y, point.z[rows]))
        of_y = jnp.where(self.safeguarded, 0, settings.equality_regularisation * problem.tol)
        of_z = jnp.minimum(of_y, settings.inequality_regularisation * settings.data_eps)
        inequalities = jnp.maximum(s_over_z[rows], of_z * reciprocal(1 + z**2))
        diagonals = lower + upper, join(inequalities, of_y * reciprocal(1 + y**2))

        # While τ vanishes, or after a failure, the factorisation needs more protection.
        mu = jnp.maximum(self.mu, settings.least_mu) * inverse_tau**2
        for trouble in (diverging(problem, point), self.safeguarded):
            mu = jnp.where(trouble, settings.regularisation_growth * mu, mu)

        theta, E = regularise(self._kkt, diagonals, (x, join(z, y)), mu, settings)
        if self._kkt.inverts_theta and self._kkt.inverts_E:
            # A tiny Θ costs the primal equations their accuracy, but so would a larger E.
            least = jnp.where(self.safeguarded, settings.least_augmented_theta / (1 + x**2), 0)
            theta = jnp.maximum(theta, least)
        return jnp.where(problem.movable, theta, settings.huge), E


class HomogeneousNewton(Newton):
    """The whole embedding: τ and κ move too, so as to meet the gap equation."""

    def __init__(
        self, problem: ScaledProblem, kkt: KKTSolver, state: State, safeguarded: Array
    ) -> None:
        super().__init__(problem, kkt, state, safeguarded)
        # The step that goes with dτ = τ. The equations are homogeneous, so it is the iterate
        # itself plus a remainder, and solving for that remainder avoids cancellation.
        point, residuals = self.point, self.residuals
        rest = super().solve(times(-1, residuals), times(-2, self.products))
        self._along_tau = advance(point, 1, rest)._replace(kappa=-point.kappa)
        gap = self._gap_change(rest) + residuals.gap - 2 * point.kappa
        # Exactly, this pivot is −κ less a sum of squares. Near an optimum the solve's error can
        # cancel it, and dτ would be noise.
        self._gap_along_tau = jnp.minimum(gap, -point.kappa)

    def solve(self, linear: Residuals, products: Complementarity) -> Iterate:
        step = super().solve(linear, products)
        kappa = products.tau_kappa / self.point.tau
        shortfall = linear.gap - kappa - self._gap_change(step)
        return advance(step._replace(kappa=kappa), shortfall / self._gap_along_tau, self._along_tau)

    def _gap_change(self, step: Iterate) -> Array:
        """To first order, while τ and κ hold still."""
        problem, point = self.problem, self.point
        change = problem.gap(step.x, step.y, step.z)
        if problem.P is None:
            return change
        return change + 2 * dot(problem.P @ point.x, step.x) / point.tau

    def _products(self) -> Complementarity:
        return Complementarity.at(self.point)
