"""The boosts that make p and q alike, as a point or a certificate shows their sizes."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.pattern import Integers
from jaxipm._linalg.sums import sum_at
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.boosts import Pairs, cone_data, pairs_of, sides
from jaxipm._problem.cones import Cones
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._problem.powers import power_of_two
from jaxipm._settings import settings_for


def balanced(problem: Problem, boosts: Array, ratios: Array, wanted: Array) -> tuple[Array, Array]:
    """For a problem that has these boosts: new ones if any is far off, and whether one is.

    They have limits, so they may be the same even then.
    """
    (_, b, _), settings = cone_data(problem), settings_for(problem.c.dtype)
    constants = jnp.hstack([jnp.stack(sides(b[h], b[m])) for h, m in pairs_of(problem)])
    # No constant may come to pass for infinite.
    (for_p, for_q), most = INFINITY / (8 * jnp.abs(constants)), settings.largest_boost
    best = boosts * jnp.clip(jnp.sqrt(ratios), 1 / for_q, for_p)
    best = power_of_two(jnp.clip(best, 1 / most, most))
    wanted &= (ratios > 0) & jnp.isfinite(ratios)
    far_off = (wanted & (jnp.maximum(ratios, 1 / ratios) > settings.imbalance)).any()
    return jnp.where(wanted & far_off, best, boosts), far_off


def have_both_sides(problem: Problem) -> Array:
    """For each pair. If p is zero whatever x is, a boost would only shrink q, and hide its sign."""
    (A, b, _), x, found = cone_data(problem), jnp.ones_like(problem.c), []
    if problem.lower is not None and problem.upper is not None:
        x *= (problem.lower != 0) | (problem.upper != 0)
    for pairs in pairs_of(problem):
        sizes = abs(pairs.of_matrix(sides, A)) @ x
        sizes += jnp.abs(pairs.of_vector(sides, b))
        found.append((sizes[pairs.heads] > 0) & (sizes[pairs.mates] > 0))
    return join(*found)


def have_lost_a_sign(problem: Problem, x: Array, tau: Array, tol: Array) -> Array:
    """For each pair, whether its greater side is negative at the point x, or with τ = 0 the ray."""
    (A, b, _), found = cone_data(problem), []
    for pairs in pairs_of(problem):
        rows, constants = pairs.of_matrix(sides, A), tau * pairs.of_vector(sides, b)
        values, terms = constants - rows @ x, jnp.abs(constants) + abs(rows) @ jnp.abs(x)
        least = jnp.minimum(values[pairs.heads], values[pairs.mates])
        found.append(least < -jnp.sqrt(tol) * jnp.maximum(terms[pairs.heads], terms[pairs.mates]))
    return join(*found)


def ratios_at_point(problem: Problem, x: Array, z: Array, tol: Array) -> Array:
    """For each pair, the size of q over that of p."""
    return join(*(_at_point(problem, pairs, x, z, tol) for pairs in pairs_of(problem)))


def ratios_of_ray(problem: Problem, v: Array) -> Array:
    """The same for a ray of the cones, or NaN where it is as good in any units."""
    return join(*(_of_ray(problem, pairs, v) for pairs in pairs_of(problem)))


def sizes_of_variables(problem: Problem, boosts: Array, x: Array) -> Array:
    """For a boosted problem, whose data no longer show them. Without an x, they are all 1."""
    sizes = jnp.minimum(jnp.abs(x) + _usual_sizes(problem, x), sizes_by_costs(problem, x))
    return jnp.where((boosts != 1).any() & ((sizes > 0) & jnp.isfinite(sizes)).all(), sizes, 1)


def sizes_by_costs(problem: Problem, x: Array) -> Array:
    """At which each variable alone would make up the objective. None is larger."""
    value = _value(problem, x)
    return jnp.where(value > 0, value / jnp.abs(problem.c), jnp.inf)


def _at_point(problem: Problem, pairs: Pairs, x: Array, z: Array, tol: Array) -> Array:
    """A side's size is that of its terms, or what w needs it to be.

    A side that all but vanishes must not be magnified without end. So unless ‖w‖ ≤ √(p q) is
    violated, each is also as large as it would be if it mattered: to the objective, or with its
    variables or those of w at a usual size.
    """
    (A, b, _), sizes = cone_data(problem), jnp.abs(x)
    A, b = pairs.of_matrix(sides, A), pairs.of_vector(sides, b)
    values, terms = b - A @ x, jnp.abs(b) + abs(A) @ sizes
    w, usual = _rest(problem, pairs, values), terms + abs(A) @ _usual_sizes(problem, x)
    usual_w, has_digits = _rest(problem, pairs, usual), w > tol * _rest(problem, pairs, terms)
    value, most = (
        _value(problem, x),
        jnp.sqrt(jnp.maximum(values[pairs.heads] * values[pairs.mates], 0)),
    )
    # Where a side vanishes, its noise leaves one of √tol in w.
    is_violated = w - most > usual_w * jnp.where(most > w / 4, tol, jnp.sqrt(tol))

    def size(own: Integers, other: Integers, multiplier: Array) -> Array:
        def needed(w: Array) -> Array:
            return jnp.fmin(w * (w / terms[other]), terms[other])

        matters = jnp.where(has_digits & (value > 0), value / jnp.abs(multiplier), jnp.inf)
        floor = jnp.minimum(matters, jnp.minimum(usual[own], needed(usual_w)))
        floor = jnp.where(is_violated, 0, floor)
        return jnp.maximum(jnp.maximum(terms[own], needed(w)), floor)

    of_p, of_q = (2 * side for side in sides(z[pairs.heads], z[pairs.mates]))
    return size(pairs.mates, pairs.heads, of_q) / size(pairs.heads, pairs.mates, of_p)


def _value(problem: Problem, x: Array) -> Array:
    """The terms of the objective."""
    return dot(jnp.abs(x), jnp.abs(problem.c) + abs(problem.hessian) @ jnp.abs(x))


def _usual_sizes(problem: Problem, x: Array) -> Array:
    """That of the largest variable, up to 1, or less where a cone's constants suggest so."""
    A, b, sizes = cone_data(problem)
    constants = Cones(sizes, A.routines).extent(jnp.abs(b))
    weights = abs(A).T @ jnp.where(constants > 0, 1 / constants, 0)
    return jnp.minimum(jnp.minimum(largest(jnp.abs(x)), 1), 1 / weights)


def _of_ray(problem: Problem, pairs: Pairs, v: Array) -> Array:
    """The lesser side may be lost in rounding, but w tells how large it has to be."""
    (p, q), w = sides(v[pairs.heads], v[pairs.mates]), _rest(problem, pairs, v)
    least = w * (w / jnp.maximum(p, q))
    return jnp.where(w > 0, jnp.maximum(q, least) / jnp.maximum(p, least), jnp.nan)


def _rest(problem: Problem, pairs: Pairs, v: Array) -> Array:
    """‖w‖, from the other rows of each pair's cone."""
    *_, sizes = cone_data(problem)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    others = np.setdiff1d(np.arange(len(v)), np.concatenate(pairs))
    return jnp.sqrt(sum_at(len(sizes), owner[others], v[others] ** 2))[owner[pairs.heads]] / 2
