"""The scaled problem that the method works on."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.data import Blocks
from jaxipm._problem.quadratic import Quadratic
from jaxipm._settings import Settings


class Residuals(NamedTuple):
    """One value for each linear equation of the homogeneous self-dual embedding."""

    dual: Array  # c τ + P x + Aᵀy + Gᵀz
    equality: Array  # A x − b τ
    inequality: Array  # G x + s − h τ
    gap: Array  # cᵀx + bᵀy + hᵀz + xᵀPx/τ + κ


class Scaling(NamedTuple):
    """The user's value is the scaled one times its unit. A multiplier's is objective / unit."""

    x: Array
    equality: Array
    inequality: Array
    objective: Array
    x_fixed: Array  # The values of the fixed variables, and zero for the others.

    def unscaled_x(self, x: Array) -> Array:
        return x * self.x + self.x_fixed


class ScaledProblem(NamedTuple):
    """Fixed variables are substituted out: they rest at x = 0, with c = 0 and no pairs."""

    c: Array
    A: Matrix  # The inequality rows above the equality rows.
    b: Array
    h: Array  # Zero where the pair is absent.
    blocks: Blocks
    present: Array  # Whether each pair has a finite bound.
    movable: Array  # Whether each variable is not fixed.
    pairs: Array  # How many are present, τκ included.
    offset: Array  # The fixed variables' part of the objective.
    sizes: Residuals  # Against which the loop judges each residual.
    scaling: Scaling
    tol: Array
    settings: Settings
    P: Quadratic | None = None
    P_sizes: Array | None = None  # Its `row_sizes`.
    P_ridge: Array | None = None  # A diagonal that outweighs the rounding of a full P.

    def weighted(self, weight: Array) -> "ScaledProblem":
        """The same problem with P times this number."""
        if self.P is None or self.P_sizes is None:
            return self
        ones = jnp.ones_like(self.c)
        ridge = None if self.P_ridge is None else weight * self.P_ridge
        P = self.P.scaled(weight * ones, ones)
        return self._replace(P=P, P_sizes=weight * self.P_sizes, P_ridge=ridge)

    def curvature(self, x: Array) -> Array | float:
        """P x."""
        return 0.0 if self.P is None else self.P @ x

    def gradient(self, x: Array, tau: Array) -> Array:
        """c τ + P x."""
        return self.c * tau if self.P is None else self.c * tau + self.P @ x

    def largest_force(self, x: Array, tau: Array | float = 1.0) -> Array:
        """Among the terms of the gradient."""
        return largest(jnp.abs(self.c) * tau + jnp.abs(self.curvature(x)))

    def quadratic_term(self, x: Array, tau: Array) -> Array | float:
        """xᵀPx/τ."""
        return 0.0 if self.P is None else dot(x, self.P @ x) / tau

    def apply(self, x: Array) -> tuple[Array, Array]:
        """A x and G x."""
        inequalities, equalities = jnp.split(self.A @ x, [self.blocks.rows])
        return equalities, self.blocks.stack(inequalities, -x, x)

    def adjoint(self, y: Array, z: Array) -> Array:
        """Aᵀy + Gᵀz."""
        rows, lower, upper = self.blocks.split(z)
        return self.A.T @ join(rows, y) - lower + upper

    def gap(self, x: Array, y: Array, z: Array) -> Array:
        """cᵀx + bᵀy + hᵀz."""
        return dot(self.c, x) + dot(self.b, y) + dot(self.h, z)

    def magnitudes(self, x: Array, y: Array, z: Array) -> Residuals:
        """The sum of the absolute terms in each equation, without the bounds' z in the dual."""
        x, y, absolute = jnp.abs(x), jnp.abs(y), abs(self.A)
        inequalities, equalities = jnp.split(absolute @ x, [self.blocks.rows])
        return Residuals(
            dual=jnp.where(self.movable, absolute.T @ join(z[: self.blocks.rows], y), 0),
            equality=equalities,
            inequality=jnp.where(self.present, self.blocks.stack(inequalities, x, x), 0),
            gap=dot(jnp.abs(self.c), x) + dot(jnp.abs(self.b), y) + dot(jnp.abs(self.h), z),
        )
