"""Iterates and steps of the homogeneous self-dual embedding."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxipm._problem.scaled import Residuals, ScaledProblem


class Iterate(NamedTuple):
    """(x, y, s, z)/τ estimates the solution. If τ vanishes and κ stays, there is none.

    A step has the same fields.
    """

    x: Array
    y: Array
    s: Array
    z: Array
    tau: Array
    kappa: Array


class Complementarity(NamedTuple):
    """One value for each complementary pair."""

    sz: Array
    tau_kappa: Array

    def mapped(self, problem: ScaledProblem, function: Callable[[Array], Array]) -> Self:
        """Without the embedding τκ is zero, and no pair."""
        sz = problem.inequalities.mapped(function, self.sz)
        return type(self)(sz, jnp.where(self.tau_kappa == 0, 0, function(self.tau_kappa)))

    def total(self, problem: ScaledProblem) -> Array:
        return problem.inequalities.total(self.sz) + self.tau_kappa


def initial_point(problem: ScaledProblem, products: ArrayLike = 1.0) -> Iterate:
    """A cold start, with these products s·z."""
    x, s, z = problem.inequalities.initial_point(jnp.zeros_like(problem.c), products)
    one = jnp.ones((), x.dtype)
    return Iterate(x, jnp.zeros_like(problem.b), s, z, one, one)


def residuals_at(problem: ScaledProblem, point: Iterate) -> Residuals:
    """The embedding's linear equations: an iterate's residuals, or a step's effect on them."""
    x, y, s, z, tau, kappa = point
    Ax, Gx = problem.apply(x)
    return Residuals(
        dual=jnp.where(problem.movable, problem.gradient(x, tau) + problem.adjoint(y, z), 0),
        equality=Ax - problem.b * tau,
        inequality=problem.inequalities.of_equations(Gx + s - problem.h * tau),
        gap=problem.gap(x, y, z) + problem.quadratic_form(x, x, tau) + kappa,
    )


def as_pairs(problem: ScaledProblem, point: Iterate) -> Iterate:
    """With each cone's eigenvalues for its s and z, so that they compare entry by entry."""
    blocks = problem.blocks
    s, z = blocks.slack_eigenvalues(point.s), blocks.multiplier_eigenvalues(point.z)
    return point._replace(s=s, z=z)


def diverging(problem: ScaledProblem, point: Iterate) -> Array:
    return point.kappa > problem.settings.divergence * point.tau
