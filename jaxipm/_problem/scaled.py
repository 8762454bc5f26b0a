"""The scaled problem that the method works on."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.blocks import Blocks
from jaxipm._problem.cones import Cones
from jaxipm._problem.inequalities import Inequalities
from jaxipm._problem.quadratic import Quadratic, Zero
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
    P: Quadratic
    P_sizes: Array  # Its `row_sizes`.
    P_ridge: Array | None  # A diagonal that outweighs the rounding of a full P.
    A: Matrix  # A_ub above A_eq.
    b: Array
    inequalities: Inequalities
    movable: Array  # Whether each variable is not fixed.
    pairs: Array  # How many are present, τκ included.
    offset: Array  # The fixed variables' part of the objective.
    sizes: Residuals  # Against which the loop judges each residual.
    scaling: Scaling
    tol: Array
    settings: Settings

    @property
    def blocks(self) -> Blocks:
        return self.inequalities.blocks

    @property
    def h(self) -> Array:
        return self.inequalities.h

    @property
    def present(self) -> Array:
        return self.inequalities.present

    @property
    def is_linear(self) -> bool:
        """Whether it is an LP. A cone is curved, as P is."""
        return isinstance(self.P, Zero) and self.blocks.cones is None

    @property
    def is_equality(self) -> Array:
        """For each row of A."""
        return join(self.blocks.total(self.inequalities.equal)[0], jnp.ones_like(self.b, bool))

    def with_barrier(self, implicit_equality: Array) -> Array:
        """Which inequalities have one. A cone has none if it is forced onto its boundary."""
        return self.present & ~self.blocks.of_heads(implicit_equality, self.c.dtype)

    def weighted(self, weight: Array) -> "ScaledProblem":
        """The same problem with P times this number."""
        ones = jnp.ones_like(self.c)
        ridge = None if self.P_ridge is None else weight * self.P_ridge
        P = self.P.scaled(weight * ones, ones)
        return self._replace(P=P, P_sizes=weight * self.P_sizes, P_ridge=ridge)

    def without_P(self) -> "ScaledProblem":
        return self._replace(P=Zero(), P_sizes=jnp.zeros_like(self.c), P_ridge=None)

    def gradient(self, x: Array, tau: Array) -> Array:
        """c τ + P x."""
        return self.c * tau + self.P @ x

    def largest_force(self, x: Array, tau: Array | float = 1.0) -> Array:
        """Among the terms of the gradient."""
        return largest(jnp.abs(self.c) * tau + jnp.abs(self.P @ x))

    def quadratic_form(self, x: Array, u: Array, tau: Array | float = 1.0) -> Array | float:
        """uᵀPx/τ. XLA would really sum the zeros of an LP."""
        return 0.0 if isinstance(self.P, Zero) else dot(u, self.P @ x) / tau

    def apply(self, x: Array) -> tuple[Array, Array]:
        """A x and G x."""
        return self.blocks.apply(self.A, x)

    def adjoint(self, y: Array, z: Array) -> Array:
        """Aᵀy + Gᵀz."""
        return self.blocks.adjoint(self.A, y, z)

    def gap(self, x: Array, y: Array, z: Array) -> Array:
        """cᵀx + bᵀy + hᵀz."""
        return dot(self.c, x) + dot(self.b, y) + dot(self.h, z)

    def magnitudes(self, x: Array, y: Array, z: Array) -> Residuals:
        """The sum of the absolute terms in each equation, without the bounds' z in the dual."""
        blocks, absolute = self.blocks, abs(self.A)
        x, y, z = jnp.abs(x), jnp.abs(y), jnp.abs(z)
        rows = blocks.amended(absolute @ x, Cones.extent)
        return Residuals(
            dual=jnp.where(self.movable, absolute.T @ join(blocks.total(z)[0], y), 0),
            equality=rows[blocks.rows :],
            inequality=self.inequalities.of_equations(blocks.spread(rows, x)),
            gap=dot(jnp.abs(self.c), x) + dot(jnp.abs(self.b), y) + dot(jnp.abs(self.h), z),
        )
