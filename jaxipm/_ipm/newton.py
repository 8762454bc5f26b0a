"""The Newton system at one iterate: factored once, and solved for several steps.

`_kkt.interface` states it beside the paper's (4.8)–(4.10).
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Complementarity, Iterate, diverging, residuals_at
from jaxipm._ipm.state import State
from jaxipm._kkt.choice import SolverFor
from jaxipm._kkt.refinement import Refinement, refine
from jaxipm._kkt.regularisation import regularise
from jaxipm._linalg.vectors import advance, dot, join, times
from jaxipm._problem.powers import reciprocal
from jaxipm._problem.scaled import Residuals, ScaledProblem


class Newton:
    """Steps that change the linear equations, and the products to first order, as asked.

    τ and κ are held still, and the gap equation is left out.
    """

    def __init__(
        self, problem: ScaledProblem, kkt: SolverFor, state: State, safeguarded: Array
    ) -> None:
        self.problem, self.safeguarded = problem, safeguarded
        self.point, self.residuals = state.point, state.residuals
        self._inequalities = problem.inequalities.at_iterate(self.point.s, self.point.z)
        self.products = self.products_of(self.point)
        self.mu = self.products.total(problem) / problem.pairs
        self._kkt, self._refine = kkt(self._inequalities.weight), state.refine
        self.refining = state.refining
        self._factor = self._kkt.factor(*self._diagonals(), state.shift)

    def solve(self, linear: Residuals, products: Complementarity) -> Iterate:
        """Eliminate the inequalities, solve for dx and the rows' multipliers, and go back."""
        sides = linear.inequality, products.sz
        f, g = self._inequalities.reduced(*sides)
        dx, lam = self._kkt.solve(self._factor, linear.dual + f, join(g, linear.equality))
        dx, (of_rows, dy) = jnp.where(self.problem.movable, dx, 0), jnp.split(lam, [len(g)])
        ds, dz = self._inequalities.restored(*sides, dx, of_rows)
        still = jnp.zeros_like(self.point.tau)
        return Iterate(dx, dy, ds, dz, still, still)

    def refined(self, step: Iterate, linear: Residuals) -> Iterate:
        """The step with less error in the linear equations, if the loop asks for refinement.

        A step rule calls it at most once, and outside any `cond` or loop of its own.
        """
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

        def refined() -> Refinement:
            rhs = relative(linear)
            least = settings.refinement_floor * problem.tol * self.point.tau
            target = jnp.maximum(settings.refinement_accuracy**2 * dot(rhs, rhs), least**2)
            # Under `vmap` both branches of a `cond` run, so the target too says when to stop.
            target = jnp.where(self._refine, target, jnp.inf)
            return refine(effect, correction, rhs, step, target, settings, self.refining)

        if self.refining is None:
            return lax.cond(self._refine, lambda: refined().solution, lambda: step)
        self.refining = refined()
        return self.refining.solution

    def inverse_max_step(self, step: Iterate) -> tuple[Array, Array]:
        """The inverse of the primal and of the dual step length that meets the boundary."""
        return self._inequalities.inverse_max_step(step.s, step.z)

    def products_of(self, point: Iterate) -> Complementarity:
        """Of the iterate, of a point near it, or of a step."""
        sz = self._inequalities.products(point.s, point.z)
        return Complementarity(sz, jnp.zeros_like(point.tau))

    def _diagonals(self) -> tuple[Array, Array]:
        """Θ and E."""
        problem, point, settings = self.problem, self.point, self.problem.settings
        (theta, E), inverse_tau = self._inequalities.diagonals(settings.huge), 1 / point.tau
        x, lam = times(inverse_tau, (point.x, problem.blocks.multipliers(point.y, point.z)))
        of_y = jnp.where(self.safeguarded, 0, settings.equality_regularisation * problem.tol)
        of_z = jnp.minimum(of_y, settings.inequality_regularisation * settings.data_eps)
        least = jnp.where(problem.is_equality, of_y, of_z) * reciprocal(1 + lam**2)
        diagonals = theta, jnp.maximum(join(E, jnp.zeros_like(point.y)), least)

        # While τ vanishes, or after a failure, the factorisation needs more protection.
        mu = jnp.maximum(self.mu, settings.least_mu) * inverse_tau**2
        for trouble in (diverging(problem, point), self.safeguarded):
            mu = jnp.where(trouble, settings.regularisation_growth * mu, mu)

        theta, E = regularise(self._kkt, diagonals, (x, lam), mu, settings)
        if self._kkt.inverts_theta and self._kkt.inverts_E:
            # A tiny Θ costs the primal equations their accuracy, but so would a larger E.
            least = jnp.where(self.safeguarded, settings.least_augmented_theta / (1 + x**2), 0)
            theta = jnp.maximum(theta, least)
        return jnp.where(problem.movable, theta, settings.huge), E


class HomogeneousNewton(Newton):
    """The whole embedding: τ and κ move too, so as to meet the gap equation."""

    def __init__(
        self, problem: ScaledProblem, kkt: SolverFor, state: State, safeguarded: Array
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

    def inverse_max_step(self, step: Iterate) -> tuple[Array, Array]:
        point, (primal, dual) = self.point, super().inverse_max_step(step)
        embedding = jnp.maximum(-step.tau / point.tau, -step.kappa / point.kappa)
        return jnp.maximum(primal, embedding), jnp.maximum(dual, embedding)

    def _gap_change(self, step: Iterate) -> Array:
        """To first order, while τ and κ hold still."""
        problem, point = self.problem, self.point
        curvature = problem.quadratic_form(point.x, step.x, point.tau)
        return problem.gap(step.x, step.y, step.z) + 2 * curvature

    def products_of(self, point: Iterate) -> Complementarity:
        return super().products_of(point)._replace(tau_kappa=point.tau * point.kappa)
