"""Whether P is positive semidefinite, up to rounding, once it is scaled to a unit diagonal."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._kkt.choice import setup_kkt
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.vectors import largest
from jaxipm._problem.scaling import Scaler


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


def convexity(scaler: Scaler, tol: Array) -> Convexity:
    """Most P take one Cholesky factorisation. If that fails, bisection finds by how much."""
    P, diagonal, settings = scaler.problem.P, scaler.P_diagonal, scaler.settings
    zero = jnp.zeros_like(tol)
    if P is None:
        return Convexity(jnp.bool(True), zero, None, zero)
    if isinstance(P, Diagonal):
        holds = (diagonal >= 0).all()
        return Convexity(holds, jnp.where(holds, zero, -jnp.inf), None, zero)

    scalable = ((diagonal > 0) | (abs(P) @ jnp.ones_like(diagonal) == 0)).all()
    rounding, limit = settings.curvature_rounding * scaler.P_sizes, settings.convexity_limit
    problem = scaler.scaled(scaler.from_data, tol)
    in_units = problem.scaling.x**2 / problem.scaling.objective
    kkt, E = setup_kkt(problem), jnp.full(problem.A.shape[0], settings.huge, tol.dtype)

    def narrow(bracket: _Bracket) -> _Bracket:
        # With a huge E the rows have no say, and the KKT solver factors P + Θ.
        theta = jnp.where(diagonal > 0, (rounding + bracket.trial * diagonal) * in_units, 1)
        u, _ = kkt.solve(kkt.factor(theta, E, zero), theta, jnp.zeros_like(E))
        failed = jnp.isnan(u).any()
        low = jnp.where(failed, jnp.maximum(bracket.trial, bracket.low), bracket.low)
        high = jnp.where(failed, bracket.high, bracket.trial)
        trial = jnp.where((low < limit) & (limit < high), limit, jnp.sqrt(low * high))
        return _Bracket(low, high, trial, high > settings.convexity_bracket * low)

    # By Gershgorin's theorem, this share is enough.
    enough = jnp.minimum(
        largest(jnp.where(diagonal > 0, scaler.P_sizes / diagonal, 0)), settings.huge
    )
    start = _Bracket(zero + settings.curvature_rounding, enough, zero, scalable & (enough > 0))
    share = lax.while_loop(lambda bracket: bracket.again, narrow, start).high
    holds = scalable & (share <= limit)
    ridge = rounding + jnp.where(holds, 2 * share * diagonal, 0)
    blur = settings.blur * jnp.maximum(share, settings.curvature_rounding)
    return Convexity(holds, jnp.where(scalable, -share, -jnp.inf), ridge, blur)
