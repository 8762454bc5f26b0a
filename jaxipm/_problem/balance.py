"""The boosts that make p and q alike, as a point or a certificate shows their sizes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.pattern import owners
from jaxipm._linalg.sums import sum_at
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.boosts import cone_data, every_pair, pairs_of, rows_of_sides, sides
from jaxipm._problem.cones import Cones
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._problem.powers import power_of_two
from jaxipm._settings import Settings, settings_for


class _Rows(NamedTuple):
    """b − A x at a point."""

    values: Array
    terms: Array  # The sum of their sizes.
    usual: Array  # The same, with a usual size added to each variable's.


def balanced(problem: Problem, boosts: Array, ratios: Array, wanted: Array) -> tuple[Array, Array]:
    """For a problem that has these boosts: new ones if any is far off, and whether one is.

    They have limits, so they may be the same even then.
    """
    (_, b, _), settings = cone_data(problem), settings_for(problem.c.dtype)
    constants = jnp.stack(_sides_of(problem, b))
    # No constant may come to pass for infinite.
    (for_p, for_q), most = INFINITY / (8 * jnp.abs(constants)), settings.largest_boost
    best = boosts * jnp.clip(jnp.sqrt(ratios), 1 / for_q, for_p)
    best = power_of_two(jnp.clip(best, 1 / most, most))
    wanted &= (ratios > 0) & jnp.isfinite(ratios)
    far_off = (wanted & (_imbalance(ratios) > settings.imbalance)).any()
    return jnp.where(wanted & far_off, best, boosts), far_off


def have_both_sides(problem: Problem) -> Array:
    """For each pair. If p is zero whatever x is, a boost would only shrink q, and hide its sign."""
    x = jnp.ones_like(problem.c)
    if problem.lower is not None and problem.upper is not None:
        x *= (problem.lower != 0) | (problem.upper != 0)
    p, q = (_at(*side, x).terms for side in rows_of_sides(problem))
    return (p > 0) & (q > 0)


def have_lost_a_sign(problem: Problem, x: Array, tau: Array, tol: Array) -> Array:
    """For each pair, whether its greater side is negative at the point x, or with τ = 0 the ray.

    At a tip, the noise of a zero does not count.
    """
    greatest = _greatest_sizes(problem, x)
    p, q = (_at(A, tau * b, x, greatest) for A, b in rows_of_sides(problem))
    least = jnp.minimum(p.values + tol * p.usual, q.values + tol * q.usual)
    return least < -jnp.sqrt(tol) * jnp.maximum(p.terms, q.terms)


def misses_a_row(problem: Problem, x: Array, tau: Array, tol: Array) -> Array:
    """Whether the point x, or with τ = 0 the ray, is far from meeting some row or cone.

    The check's floors grow with the largest variable. These do not, so one that has run off excuses
    only its own rows.
    """
    blocks, sizes = problem.blocks, jnp.abs(x) + jnp.minimum(largest(jnp.abs(x)), 1)
    (Ax, Gx), terms = blocks.apply(problem.A, x), abs(problem.A) @ sizes
    b, h = tau * problem.b_eq, tau * jnp.where(problem.limited, problem.h, 0)
    excess = -blocks.slack_eigenvalues(jnp.where(problem.limited, h - Gx, 0))
    of_pairs = blocks.amended(jnp.abs(h) + blocks.spread(terms, sizes), Cones.extent)
    allowed = jnp.sqrt(tol) * join(of_pairs, jnp.abs(b) + terms[blocks.rows :])
    return ~((join(excess, jnp.abs(Ax - b)) <= allowed).all() & jnp.isfinite(x).all())


def ratios_at_point(problem: Problem, x: Array, z: Array, tol: Array) -> Array:
    """For each pair, the size of q over that of p: that of its terms, or what w needs it to be.

    A side that all but vanishes must not be magnified without end. So unless ‖w‖ ≤ √(p q) is
    violated, each is also as large as it would be if it mattered: to the objective, or with its
    variables at a usual size, or those of w if there is one.
    """
    (A, b, _), usual_x, value = cone_data(problem), _usual_sizes(problem, x), _value(problem, x)
    p, q, rows = (_at(*side, x, usual_x) for side in (*rows_of_sides(problem), (A, b)))
    w = _Rows(*(_rest(problem, part) for part in rows))
    most, has_digits = jnp.sqrt(jnp.maximum(p.values * q.values, 0)), w.values > tol * w.terms
    # Where a side vanishes, its noise leaves one of √tol in w.
    is_violated = w.values - most > w.usual * jnp.where(most > w.values / 4, tol, jnp.sqrt(tol))

    def size(own: _Rows, other: _Rows, multiplier: Array) -> Array:
        def needed(w: Array) -> Array:
            return jnp.fmin(w * (w / other.terms), other.terms)

        matters = jnp.where(has_digits & (value > 0), value / jnp.abs(multiplier), jnp.inf)
        for_w = jnp.where(w.usual > 0, needed(w.usual), jnp.inf)
        floor = jnp.minimum(matters, jnp.minimum(own.usual, for_w))
        floor = jnp.where(is_violated, 0, floor)
        return jnp.maximum(jnp.maximum(own.terms, needed(w.values)), floor)

    of_p, of_q = _sides_of(problem, z)
    ratios = size(q, p, 2 * of_q) / size(p, q, 2 * of_p)
    at_tips = _ratios_at_tips(problem, x, z, tol)
    shows_more = _imbalance(at_tips) > jnp.fmax(_imbalance(ratios), 1)
    ratios = jnp.where(shows_more & ~is_violated, at_tips, ratios)
    # A cone that holds with no force needs no units. They would only follow a side that drifts.
    holds = (jnp.minimum(p.values, q.values) >= 0) & (w.values <= most)
    return jnp.where(holds & (of_p == 0) & (of_q == 0), jnp.nan, ratios)


def _ratios_at_tips(problem: Problem, x: Array, z: Array, tol: Array) -> Array:
    """Where both sides vanish, and NaN elsewhere.

    The multiplier shows their units, but its lesser side may be noise. So it counts only as far as
    the sizes that the variables could have bear it out.
    """
    greatest = _greatest_sizes(problem, x)
    p, q = (_at(*side, x, greatest) for side in rows_of_sides(problem))
    at_tip = (p.terms < jnp.sqrt(tol) * p.usual) & (q.terms < jnp.sqrt(tol) * q.usual)
    by_sizes, by_forces = q.usual / p.usual, 1 / ratios_of_ray(problem, -z)
    agreed = jnp.clip(1, jnp.minimum(by_sizes, by_forces), jnp.maximum(by_sizes, by_forces))
    return jnp.where(at_tip, agreed, jnp.nan)


def ratios_of_ray(problem: Problem, v: Array) -> Array:
    """The same for a ray of the cones, or NaN where it is as good in any units.

    The lesser side may be lost in rounding, but w tells how large it has to be.
    """
    (p, q), w = _sides_of(problem, v), _rest(problem, v)
    least = w * (w / jnp.maximum(p, q))
    return jnp.where(w > 0, jnp.maximum(q, least) / jnp.maximum(p, least), jnp.nan)


def sizes_of_variables(problem: Problem, boosts: Array, x: Array) -> Array:
    """For a boosted problem, whose data no longer show them. Without an x, they are all 1."""
    sizes = jnp.minimum(jnp.abs(x) + _usual_sizes(problem, x), sizes_by_costs(problem, x))
    return jnp.where((boosts != 1).any() & ((sizes > 0) & jnp.isfinite(sizes)).all(), sizes, 1)


def sizes_by_costs(problem: Problem, x: Array) -> Array:
    """At which each variable alone would make up the objective. None is larger."""
    value = _value(problem, x)
    return jnp.where(value > 0, value / jnp.abs(problem.c), jnp.inf)


def _greatest_sizes(problem: Problem, x: Array) -> Array:
    return jnp.minimum(sizes_by_costs(problem, x), largest(jnp.abs(x)))


def _imbalance(ratios: Array) -> Array:
    return jnp.maximum(ratios, 1 / ratios)


def _at(A: Matrix, b: Array, x: Array, usual_x: Array | float = 0.0) -> _Rows:
    return _Rows(b - A @ x, *(jnp.abs(b) + abs(A) @ (jnp.abs(x) + more) for more in (0, usual_x)))


def _sides_of(problem: Problem, v: Array) -> tuple[Array, Array]:
    """p and q, from a value for each row of the cones."""
    return sides(*(v[rows] for rows in every_pair(problem)))


def _value(problem: Problem, x: Array) -> Array:
    """The terms of the objective."""
    return dot(jnp.abs(x), jnp.abs(problem.c) + abs(problem.hessian) @ jnp.abs(x))


def _usual_sizes(problem: Problem, x: Array) -> Array:
    """That of the largest variable, up to 1, or less where a cone's constants suggest so.

    None exceeds its bounds. One that they fix at zero has no size of its own.
    """
    A, b, sizes = cone_data(problem)
    constants = Cones(sizes, A.routines).extent(jnp.abs(b))
    weights = abs(A).T @ jnp.where(constants > 0, 1 / constants, 0)
    # Where the solution is zero, x is all noise and shows no size.
    limits, size = jnp.abs(join(problem.h, problem.b_eq)), largest(jnp.abs(x))
    is_noise = size < Settings.noise_share * jnp.where(limits > 0, limits, 1).min(initial=1)
    usual = jnp.minimum(jnp.where(is_noise, 1, jnp.minimum(size, 1)), 1 / weights)
    if problem.lower is None or problem.upper is None:
        return usual
    reach = jnp.maximum(jnp.abs(problem.lower), jnp.abs(problem.upper))
    return jnp.where(reach > 0, jnp.minimum(usual, reach), usual)


def _rest(problem: Problem, v: Array) -> Array:
    """‖w‖, from the other rows of each pair's cone."""
    (*_, sizes), squares = cone_data(problem), []
    owner = owners(sizes)
    for pairs in pairs_of(problem):
        others = np.setdiff1d(np.arange(len(v)), np.concatenate(pairs))
        squares.append(sum_at(len(sizes), owner[others], v[others] ** 2)[owner[pairs.heads]])
    return jnp.sqrt(join(*squares)) / 2
