"""Whether P is positive semidefinite, up to rounding, once it is scaled to a unit diagonal."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._kkt.choice import kkt_solver
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.vectors import largest
from jaxipm._problem.data import Problem
from jaxipm._problem.powers import power_of_two, reciprocal
from jaxipm._problem.quadratic import row_sizes
from jaxipm._settings import Settings


class Convexity(NamedTuple):
    holds: Array
    # Of the scaled P, if it is negative beyond one rounding of the entries. It is −∞ if P cannot
    # be scaled, because of a diagonal entry that is negative, or zero in a row that is not.
    least_eigenvalue: Array
    # A diagonal whose sum with a full P can be factored, in the user's units.
    ridge: Array | None
    blur: Array  # The share of P's terms that its rounding leaves in doubt.


class _Bracket(NamedTuple):
    """Of the least share of P's diagonal that must be added to it."""

    low: Array
    high: Array
    trial: Array
    again: Array


def convexity(problem: Problem, settings: Settings) -> Convexity:
    """Most P take one Cholesky factorisation. If that fails, bisection finds by how much."""
    P, diagonal, zero = problem.P, problem.P_diagonal, jnp.zeros((), problem.c.dtype)
    if P is None or diagonal is None:
        return Convexity(jnp.bool(True), zero, None, zero)
    if isinstance(P, Diagonal):
        holds = (diagonal >= 0).all()
        return Convexity(holds, jnp.where(holds, zero, -jnp.inf), None, zero)

    scalable = ((diagonal > 0) | (abs(P) @ jnp.ones_like(diagonal) == 0)).all()
    sizes, limit = row_sizes(P, diagonal), settings.convexity_limit
    rounding, E = settings.curvature_rounding * sizes, jnp.ones(problem.A.shape[0], zero.dtype)
    # With its rows at zero, the KKT solver factors P + Θ, by the code that the steps need anyway.
    units = reciprocal(power_of_two(jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1))))
    A, in_units = problem.A.scaled(0 * E, units), units**2
    kkt = kkt_solver(A, P.scaled(units, units), problem.may_have_equalities, zero.dtype)

    def narrow(bracket: _Bracket) -> _Bracket:
        theta = jnp.where(diagonal > 0, (rounding + bracket.trial * diagonal) * in_units, 1)
        u, _ = kkt.solve(kkt.factor(theta, E, zero), theta, jnp.zeros_like(E))
        failed = jnp.isnan(u).any()
        low = jnp.where(failed, jnp.maximum(bracket.trial, bracket.low), bracket.low)
        high = jnp.where(failed, bracket.high, bracket.trial)
        trial = jnp.where((low < limit) & (limit < high), limit, jnp.sqrt(low * high))
        return _Bracket(low, high, trial, high > settings.convexity_bracket * low)

    # By Gershgorin's theorem, this share is enough.
    enough = jnp.minimum(largest(jnp.where(diagonal > 0, sizes / diagonal, 0)), settings.huge)
    start = _Bracket(zero + settings.curvature_rounding, enough, zero, scalable & (enough > 0))
    share = lax.while_loop(lambda bracket: bracket.again, narrow, start).high
    holds = scalable & (share <= limit)
    ridge = rounding + jnp.where(holds, 2 * share * diagonal, 0)
    blur = settings.blur * jnp.maximum(share, settings.curvature_rounding)
    return Convexity(holds, jnp.where(scalable, -share, -jnp.inf), ridge, blur)
