"""What "optimal" means: one function of the user's data and the answer.

`docs/statuses.md` states it in the same letters. Every status 0 passes it, whatever found the
answer. Each residual is judged against the terms of its own equation, and against a floor for the
case that those all vanish. A floor follows the units of its row or column, and no bound enters it.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.cones import Cones
from jaxipm._problem.data import Problem
from jaxipm._problem.scaled import Residuals
from jaxipm._settings import Settings


class RelativeErrors(NamedTuple):
    """Of the returned point. Status 0 means that each is at most `tol`."""

    primal: Array
    dual: Array
    gap: Array

    @property
    def worst(self) -> Array:
        return jnp.maximum(jnp.maximum(self.primal, self.dual), self.gap)


class Sizes(NamedTuple):
    """Each residual is divided by its term plus its floor."""

    terms: Residuals
    floors: Residuals
    x: Array  # Each variable's absolute value plus its floor.
    value: Array  # The terms whose rounding is excused in the objective.
    extent: Array  # What those would be if the largest cost met the largest x.


class Check(NamedTuple):
    errors: RelativeErrors
    sizes: Sizes
    s: Array  # Relative to its own row. Of a cone, these and z are eigenvalues.
    z: Array  # Relative to the dual equations that each enters.
    products: Array  # The largest s·z of those.
    value_error: Array  # At most `tol` if the gap proves `fun` right within `gap_terms` · `tol`.


def check(
    problem: Problem,
    x: Array,
    y: Array,
    z: Array,
    barrier: Array | None,
    blur: Array,
    tol: Array,
    settings: Settings,
) -> Check:
    """With `mu`, `barrier` says which inequalities are not forced to hold with equality.

    `blur` is the share of P's terms that rounding leaves in doubt.
    """
    A, blocks, sizes = problem.A, problem.blocks, sizes_at(problem, x, y, z, tol, settings)
    per_cost, per_equality, per_pair, _ = (
        jnp.where(term + floor > 0, 1 / (term + floor), 0)
        for term, floor in zip(sizes.terms, sizes.floors, strict=True)
    )
    Ax, Gx = blocks.apply(A, x)
    r, s = Ax - problem.b_eq, jnp.where(problem.limited, problem.h - Gx, 0)
    signed = problem.gradient(x) + blocks.adjoint(A, y, z)
    d = jnp.maximum(jnp.abs(signed) - blur * (abs(problem.hessian) @ jnp.abs(x)), 0)
    per_z = blocks.spread(blocks.amended(abs(A) @ per_cost, Cones.extent), per_cost)
    relative_s = blocks.slack_eigenvalues(s) * per_pair
    relative_z = blocks.multiplier_eigenvalues(z) * per_z
    gaps = blocks.amended(z * jnp.abs(s), partial(_gaps, settings), s, z, problem.h)
    products = largest(
        blocks.with_cones(relative_s * relative_z, blocks.of_cones(gaps * per_pair * per_z))
    )

    # Terms that dwarf the value count only for their rounding, or a diverging x would pass.
    fun, unbalanced = problem.objective(x), dot(jnp.abs(x), d)
    least, rounding = jnp.minimum(sizes.extent, 1), settings.least_floor(tol) * sizes.value
    value = jnp.abs(fun) + least
    terms = (
        sizes.terms.gap
        + dot(jnp.abs(y), sizes.terms.equality + sizes.floors.equality)
        + dot(blocks.diagonal(z), sizes.terms.inequality + sizes.floors.inequality)
    )
    size = jnp.minimum(terms, settings.gap_terms * value) + rounding

    if barrier is None:
        # The whole gap bounds the value's error, but drifted multipliers inflate its residuals'
        # part. What the slacks cost is really lost, so that must keep the promise in any case.
        promised = settings.gap_terms * jnp.maximum(jnp.abs(fun), least) + rounding
        lost = gaps.sum()
        whole = lost + jnp.abs(dot(y, r)) + unbalanced
        gap, value_error = jnp.maximum(whole / size, lost / promised), whole / promised
        # A gap that is small beside one huge part of the objective says nothing of the others.
        gap = jnp.maximum(gap, products**2)
        if problem.P is not None:
            # A force that P's rounding would excuse may be a real one, and worth following.
            value_error += (dot(jnp.abs(x), jnp.abs(signed)) - unbalanced) / promised
            # What passes for P's rounding must not outweigh the costs, as at a far saddle point.
            cost, gross = dot(problem.c, x), dot(jnp.abs(problem.c), jnp.abs(x))
            saddle = jnp.minimum(cost, 2 * (cost - fun))
            doubt = jnp.maximum(saddle, jnp.minimum(gross, jnp.abs(dot(x, signed))))
            gap = jnp.maximum(gap, (doubt / size) ** 2)
    else:
        off_centre = jnp.abs(s * z - problem.centre) / (z + problem.centre * per_pair)
        off_centre = jnp.where(barrier, off_centre, jnp.abs(s))
        parts = s, z, jnp.where(barrier, problem.centre, 0), problem.centre * per_pair
        gap = largest(blocks.amended(off_centre, _off_centre, *parts) * per_pair)
        # Multipliers that cancel can dwarf a barrier's force. If that is left over, xᵀd is about μ.
        mu = problem.centre.min(initial=jnp.inf)
        size = jnp.minimum(size, value + settings.least_floor(tol) * sizes.terms.gap)
        gap = jnp.maximum(gap, jnp.minimum(unbalanced / size, (unbalanced / mu) ** 2))
        value_error = jnp.zeros_like(gap)
    primal, dual = largest(join(jnp.abs(r) * per_equality, -relative_s)), largest(d * per_cost)
    errors = RelativeErrors(primal, dual, gap)
    return Check(errors, sizes, relative_s, relative_z, products, value_error)


def _gaps(settings: Settings, cones: Cones, s: Array, z: Array, h: Array) -> Array:
    """In each head's place sᵀz, of which a violation cancels nothing.

    On the boundary it is the difference of terms that do not vanish even if x does.
    """
    slack, multiplier, constants = map(cones.split, (s, z, h))
    violation = jnp.maximum(cones.norm(slack.u) - slack.t, 0)
    rounding = 4 * settings.rounding * jnp.clip(slack.t, 0, jnp.abs(constants.t))
    gaps = jnp.abs(cones.product(slack, multiplier).t) + (violation - rounding) * multiplier.t
    return cones.joined(jnp.maximum(gaps, 0), 0)


def _off_centre(cones: Cones, s: Array, z: Array, centre: Array, least_z: Array) -> Array:
    """How far s would have to move."""
    multiplier = cones.split(z)
    t, u = cones.product(cones.split(s), multiplier)
    error = jnp.abs(t - cones.split(centre).t) + cones.norm(u)
    return cones.joined(jnp.where(error > 0, error / (multiplier.t + cones.split(least_z).t), 0), 0)


def sizes_at(
    problem: Problem, x: Array, y: Array, z: Array, tol: Array, settings: Settings
) -> Sizes:
    A, P, blocks = abs(problem.A), abs(problem.hessian), problem.blocks
    x, finite, kappa = jnp.abs(x), problem.limited, settings.least_floor(tol)

    def capped(size: Array) -> Array:
        return jnp.minimum(size, 1 + kappa * size)

    # The terms of each dual equation, and of the objective. No x is taken for exactly zero.
    padded = x + jnp.where(largest(x) > 0, kappa * largest(x), 1)
    costs = jnp.abs(problem.c) + P @ padded
    if problem.mu is None:
        costs = jnp.where(largest(costs) > 0, costs, 1)
    z = blocks.amended(z, lambda _, z: jnp.abs(z))
    of_rows, of_bounds = blocks.total(z)
    D = costs + A.T @ join(of_rows, jnp.abs(y)) + of_bounds
    F = dot(D, padded)

    # A variable's floor is the size at which it would matter, and a row's follows from those.
    X = capped(largest(padded))
    u = jnp.where(F < X * D, F / D, X)
    rows, reach = A @ x, blocks.amended(A @ u, Cones.extent)
    U = capped(jnp.where(reach > 0, reach, X))
    b, h = jnp.abs(problem.b_eq), jnp.where(finite, jnp.abs(problem.h), 0)
    T_eq, U_eq = b + rows[blocks.rows :], U[blocks.rows :]
    T, U = blocks.amended(h + blocks.spread(rows, x), Cones.extent), blocks.spread(U, u)

    # Likewise, a cost's floor follows from the multipliers at which the rows would matter.
    of_rows, _ = blocks.total(jnp.where(finite, F / (T + U), 0))
    prices = A.T @ join(of_rows, F / (T_eq + U_eq)) + P @ u
    # Multipliers that are not unique can be of any size, so the costs have the last word.
    force = largest(costs) + (0 if problem.mu is None else problem.mu / largest(padded))
    w = capped(jnp.minimum(jnp.maximum(prices, kappa * largest(D)), force))

    # A value may lose the digits that its dual value does, but none because x has run off.
    own = jnp.minimum(dot(jnp.abs(problem.c), x), dot(jnp.abs(y), b) + dot(z, h)) + dot(x, P @ x)

    terms, floors = Residuals(D, T_eq, T, F), Residuals(w, U_eq, U, capped(F))
    return Sizes(terms, floors, x + u, own, force * largest(padded))
