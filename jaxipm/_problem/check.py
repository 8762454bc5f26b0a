"""What "optimal" means: one function of the user's data and the answer.

`docs/statuses.md` states it in the same letters. Every status 0 passes it, whatever found the
answer. Each residual is judged against the terms of its own equation, and against a floor for the
case that those all vanish. A floor follows the units of its row or column, and no bound enters it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.data import INFINITY, Problem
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


class Check(NamedTuple):
    errors: RelativeErrors
    # What each residual was divided by. The gap's leaves out the objective's value.
    terms: Residuals
    floors: Residuals
    # The largest product of a slack and its multiplier, each relative to its own equations. A gap
    # that is small beside a huge part of the objective says nothing of the other parts; this does.
    complementarity: Array
    multipliers: Array  # Each z, relative to the dual equations that it enters.


def check(
    problem: Problem,
    x: Array,
    y: Array,
    z: Array,
    barrier: Array | None,
    tol: Array,
    settings: Settings,
) -> Check:
    """With `mu`, `barrier` says which inequalities are not forced to hold with equality."""
    A, P, blocks, kappa = problem.A, problem.P, problem.blocks, settings.least_floor(tol)
    present = problem.h < INFINITY
    b, h = problem.b_eq, jnp.where(present, problem.h, 0)
    z_rows, z_lower, z_upper = blocks.split(z)
    multipliers = join(z_rows, y)

    def capped(size: Array) -> Array:
        return jnp.minimum(size, 1 + kappa * size)

    # The terms of each dual equation, and those of the objective.
    norm = largest(jnp.abs(x))
    padded = jnp.abs(x) + jnp.where(norm > tol, kappa * norm, 1)
    costs = jnp.abs(problem.c) + (0 if P is None else abs(P) @ padded)
    if problem.mu is None:
        costs = jnp.where(largest(costs) > 0, costs, 1)
    D = costs + abs(A).T @ jnp.abs(multipliers) + z_lower + z_upper
    F = dot(D, padded)

    # A variable's floor is the size at which it would matter. A row's follows from those.
    X = capped(largest(padded))
    u = jnp.where(F < X * D, F / D, X)
    row_terms = jnp.abs(join(h[: blocks.rows], b)) + abs(A) @ jnp.abs(x)
    row_floors = capped(jnp.where((reach := abs(A) @ u) > 0, reach, X))
    rows = join(present[: blocks.rows], jnp.ones_like(b, bool))
    prices = abs(A).T @ jnp.where(rows, F / (row_terms + row_floors), 0)
    prices += 0 if P is None else abs(P) @ u
    cost_floors = capped(jnp.clip(prices, kappa * largest(D), largest(D)))

    _, lower, upper = blocks.split(jnp.abs(h))
    T_ub, T_eq = jnp.split(row_terms, [blocks.rows])
    u_ub, u_eq = jnp.split(row_floors, [blocks.rows])
    pair_terms = blocks.stack(T_ub, lower + jnp.abs(x), upper + jnp.abs(x))
    terms = Residuals(D, T_eq, pair_terms, jnp.zeros_like(F))
    floors = Residuals(cost_floors, u_eq, blocks.stack(u_ub, u, u), capped(F))
    per_cost, per_equality, per_pair = (
        jnp.where(term + floor > 0, 1 / (term + floor), 0)
        for term, floor in zip(terms[:3], floors[:3], strict=True)
    )

    Gx, Ax = jnp.split(A @ x, [blocks.rows])
    slack = jnp.where(present, h - blocks.stack(Gx, -x, x), 0)
    primal = largest(join(jnp.abs(Ax - b) * per_equality, -slack * per_pair))
    dual = largest(jnp.abs(problem.gradient(x) + A.T @ multipliers - z_lower + z_upper) * per_cost)
    if barrier is None:
        gap = dot(problem.gradient(x), x) + dot(b, y) + dot(h, z)
        gap = jnp.where(gap == 0, 0, jnp.abs(gap) / (jnp.abs(problem.objective(x)) + floors.gap))
    else:
        centre = problem.centre
        off_centre = jnp.abs(slack * z - centre) / (z + centre * per_pair)
        gap = largest(jnp.where(barrier, off_centre, jnp.abs(slack)) * per_pair)
    per_multiplier = blocks.stack((abs(A) @ per_cost)[: blocks.rows], per_cost, per_cost)
    relative = z * per_multiplier
    complementarity = largest(slack * per_pair * relative)
    return Check(RelativeErrors(primal, dual, gap), terms, floors, complementarity, relative)
