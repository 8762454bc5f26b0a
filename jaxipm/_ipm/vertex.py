"""Go from an optimum inside the optimal face to one of the face's vertices.

The active constraints define the face. If they leave x no freedom, it is a vertex, and solving
them gives it exactly. Otherwise the loop minimises a generic cost over the face, which breaks the
ties, and a walk along the rest of the face ends at a vertex. The multipliers stay those of the
first optimum, since they hold for the whole face.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.guesses import slacks
from jaxipm._ipm.state import Face
from jaxipm._kkt.active_set import ActiveSet, Solve
from jaxipm._linalg.vectors import dot, largest, select
from jaxipm._problem.scaled import ScaledProblem


def active_at(problem: ScaledProblem, optimum: Iterate, active: Array) -> Array:
    """A warm start may be a vertex already, with slacks that are zero beside a zero multiplier."""
    vanished = optimum.s <= problem.settings.rounding * problem.sizes.inequality
    return problem.present & (active | vanished)


def tie_breaking_start(problem: ScaledProblem, face: Face, generic: Array) -> Iterate:
    """A central iterate for the cost zᵀs, where z is its own.

    An active slack costs 1, and each of the others a small generic amount for its present size.
    All these costs are positive, so they have a minimum even on an unbounded face.
    """
    point = face.point
    s = jnp.where(face.active, face.mu, jnp.maximum(point.s, problem.settings.eps))
    z = problem.inequalities.of_pairs(jnp.where(face.active, 1, face.mu * generic / s))
    s = problem.inequalities.slacks(s)
    return Iterate(point.x, jnp.zeros_like(point.y), s, z, jnp.ones_like(face.mu), face.mu)


def tie_breaking_problem(problem: ScaledProblem, start: Iterate, chosen: Array) -> ScaledProblem:
    """Its solution need only show the active set, so it has a tolerance of its own."""
    c = jnp.where(problem.movable, -problem.adjoint(start.y, start.z), 0)
    tol = jnp.maximum(problem.settings.tie_reduction * start.kappa, problem.settings.rounding)
    own = c, dot(problem.h, start.z), tol
    c, offset, tol = select(chosen, own, (problem.c, problem.offset, problem.tol))
    return problem._replace(c=c, offset=offset, tol=tol)


def active_after(problem: ScaledProblem, start: Iterate, end: Iterate, face: Face) -> Array:
    """A pair has become active if its slack has shrunk by far more than its multiplier."""
    shrunk = problem.settings.tie_separation * end.s * start.z < end.z * start.s
    return face.active | (problem.present & shrunk)


class Walk(NamedTuple):
    x: Array
    active: Array
    unique: Array  # Whether the active constraints allow no other x.
    steps_left: Array


def walk(problem: ScaledProblem, x: Array, active: Array, generic: Array, steps: Array) -> Walk:
    """Meet the active constraints. While they leave freedom, use it up, for so many `steps`.

    Each step goes to the nearest constraint along a free direction, and makes that active.
    """

    def advance(state: Walk) -> Walk:
        x, direction = _project(problem, state.x, state.active, generic)
        unique = largest(jnp.abs(direction)) <= problem.settings.vertex_freedom
        s = jnp.maximum(slacks(problem, x, state.active), problem.tol)
        rate = jnp.where(problem.present & ~state.active, problem.apply(direction)[1] / s, 0)
        fastest = largest(jnp.abs(rate))
        # If no constraint is met either way, the face holds a line, and has no vertex.
        moves = ~unique & (fastest > 0) & (state.steps_left > 0)
        length = jnp.where(largest(rate) == fastest, 1, -1) / fastest
        met = jnp.abs(rate) >= (1 - problem.tol) * fastest
        return Walk(
            x=jnp.where(moves, x + length * direction, x),
            active=state.active | (moves & met & (length * rate > 0)),
            unique=unique,
            steps_left=jnp.where(moves, state.steps_left - 1, -1),
        )

    start = Walk(x, active, jnp.bool(False), steps)
    return lax.while_loop(lambda state: state.steps_left >= 0, advance, start)


def _project(
    problem: ScaledProblem, x: Array, active: Array, generic: Array
) -> tuple[Array, Array]:
    """The nearest x that meets the active constraints, and `generic`'s part in their null space."""
    held = ActiveSet(problem, active)
    x, generic = held.on_bounds(x), jnp.where(held.moves, generic, 0)
    zero, no_rows = jnp.zeros_like(x), jnp.zeros_like(held.binds, x.dtype)

    def attempt(solve: Solve) -> tuple[tuple[Array, Array], Array]:
        onto = solve(zero, held.shortfall(x), held.system.norm(x, no_rows))
        pinned = solve(zero, problem.A @ generic)
        return (x + onto.u, generic - pinned.u), jnp.maximum(onto.residual, pinned.residual)

    return held.system.solved(attempt, (x, generic))[0]
