"""Bring an iterate back to the user's variables and units."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.certificates import farkas_proof, improving_ray
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.history import History, empty_history
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.vectors import select, times
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.data import Problem
from jaxipm._problem.powers import reciprocal
from jaxipm._problem.scaled import ScaledProblem


class PrimalDual(NamedTuple):
    """For an infeasible problem y and z are the Farkas proof; for an unbounded one x is the ray."""

    x: Array
    y: Array
    s: Array
    z: Array
    active: Array  # The pairs that hold with s = 0. Of a cone, those are its eigenvalues.
    ridge: Array | None = None  # That of `convexity`, which derivatives need too.
    boosts: Array | None = None  # Of any rotated cones. Then s and z are the boosted problem's.
    # With cones, the pairs of an answer on the path that are not clearly slack.
    unsettled: Array | None = None

    def settled(self, problem: Problem) -> "PrimalDual":
        return self._replace(unsettled=jnp.zeros_like(self.active)) if problem.has_cones else self


class Answer(NamedTuple):
    point: PrimalDual
    reason: Array
    nit: Array
    errors: RelativeErrors
    history: History | None
    least_eigenvalue: Array  # As in `convexity`.


def answer_shapes(problem: Problem, history_length: int | None) -> Answer:
    def blank(problem: Problem) -> Answer:
        c, h, count = problem.c, problem.h, jnp.int32(0)
        history = None if history_length is None else empty_history(history_length, c)
        ridge = None if problem.P is None or isinstance(problem.P, Diagonal) else c
        point = PrimalDual(c, problem.b_eq, h, h, h > 0, ridge).settled(problem)
        return Answer(point, count, count, RelativeErrors(c[0], c[0], c[0]), history, c[0])

    return jax.eval_shape(blank, problem)


def solution(problem: Problem, scaled: ScaledProblem, point: Iterate, active: Array) -> PrimalDual:
    """x is within its bounds. With `mu`, `active` holds the implicit equalities."""
    blocks, units = problem.blocks, scaled.scaling
    x, y, s, z = times(1 / point.tau, point[:4])
    x = within_bounds(problem, units.unscaled_x(x))
    y, z = _unscaled(scaled, y, z)
    lam = blocks.multipliers(y, z)
    net = blocks.signed(lam, -problem.gradient(x) - problem.A.T @ lam)
    z, holding = _with_equal_limits(scaled, z, net)
    if problem.mu is None:
        # A limit keeps no more of its multiplier than the opposite one and the costs leave.
        z = blocks.with_cones(jnp.minimum(z, jnp.maximum(net, 0)), blocks.of_cones(z))
    s = jnp.where(scaled.present & ~blocks.with_cones(active, False), s * units.inequality, 0)
    return PrimalDual(x, y, s, z, active | holding).settled(problem)


def within_bounds(problem: Problem, x: Array) -> Array:
    _, (upper, minus_lower) = problem.blocks.split(problem.h, absent=jnp.inf)
    return jnp.clip(x, -minus_lower, upper)


def with_certificate(
    found: PrimalDual, problem: Problem, scaled: ScaledProblem, point: Iterate, crossed: Array
) -> PrimalDual:
    """Both kinds are filled in, and the reason says which one holds."""
    blocks = problem.blocks
    y, z = _unscaled(scaled, *farkas_proof(scaled, point)[:2])
    lam = blocks.multipliers(y, z)
    z, _ = _with_equal_limits(scaled, z, blocks.signed(lam, -(problem.A.T @ lam)))
    # Crossed limits refute themselves.
    y, z = select(crossed.any(), (jnp.zeros_like(y), crossed.astype(z.dtype)), (y, z))
    return found._replace(x=improving_ray(scaled, point) * scaled.scaling.x, y=y, z=z)


def _unscaled(scaled: ScaledProblem, y: Array, z: Array) -> tuple[Array, Array]:
    units = scaled.scaling
    per_equality, per_pair = reciprocal(units.equality), reciprocal(units.inequality)
    return y * (units.objective * per_equality), z * (units.objective * per_pair)


def _with_equal_limits(scaled: ScaledProblem, z: Array, net: Array) -> tuple[Array, Array]:
    """Of two equal limits, one takes up the `net` multiplier. Also returns those that do."""
    blocks = scaled.blocks
    equal = blocks.spread(scaled.is_equality, ~scaled.movable)
    holding = equal & jnp.where(blocks.signed(1, 1) > 0, net > 0, net >= 0)
    return jnp.where(equal, jnp.maximum(net, 0), z), holding
