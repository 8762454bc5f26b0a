"""The optimal face of an LP, and two ways to make it smaller."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm import loop
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.errors import estimated_errors, with_room_between_limits
from jaxipm._ipm.guesses import slacks
from jaxipm._ipm.history import History, Recorder
from jaxipm._ipm.phases import Phase, attempt_in
from jaxipm._ipm.prepared import Prepared
from jaxipm._ipm.recovery import PrimalDual
from jaxipm._ipm.stages.path import PathFollowing
from jaxipm._ipm.state import Errors, State
from jaxipm._kkt.active_set import ActiveSet, Solve
from jaxipm._linalg.vectors import dot, largest
from jaxipm._problem.scaled import ScaledProblem


class Face(NamedTuple):
    x: Array
    active: Array
    mu: Array  # At which the next turn of breaking ties starts.


def face_of(problem: ScaledProblem, optimum: PrimalDual) -> Face:
    """A warm start may be a vertex already, with slacks that are zero beside a zero multiplier."""
    settings, x = problem.settings, jnp.where(problem.movable, optimum.x / problem.scaling.x, 0)
    vanished = slacks(problem, x, optimum.active) <= settings.rounding * problem.sizes.inequality
    # Both of two close limits may seem active. The vertex is at the one with the multiplier.
    opposed = problem.blocks.opposite(optimum.z, 0) > optimum.z
    return Face(
        x, problem.present & vanished & ~opposed, jnp.full_like(problem.tol, settings.tie_cost)
    )


class _TieBreaking(PathFollowing):
    def measure_errors(self, state: State) -> Errors:
        """The face has a point and its costs a minimum, so there is no certificate."""
        none = jnp.full_like(state.point.tau, jnp.inf)
        return Errors(estimated_errors(self.problem, state.point, state.residuals), none, none)


def break_ties(
    prepared: Prepared,
    recorder: Recorder,
    face: Face,
    generic: Array,
    history: History | None,
    turn: Array,
) -> tuple[Face, State]:
    """Follow the path for the cost zᵀs, from an iterate on it whose z is that one.

    An active slack costs 1, and each of the others a small generic amount for its present size.
    All these costs are positive, so they have a minimum even on an unbounded face.

    Turn 0 does nothing. In turn 1 the primal residual alone says when to stop. That is too soon
    if it starts small, so later ones wait for the products too.
    """
    problem, method, settings = recorder.problem, prepared.method, prepared.settings
    mu, s = face.mu, jnp.maximum(slacks(problem, face.x, face.active), settings.eps)
    s = problem.inequalities.slacks(jnp.where(face.active, mu, s))
    z = problem.inequalities.of_pairs(jnp.where(face.active, 1, mu * generic / s))
    start = Iterate(face.x, jnp.zeros_like(problem.b), s, z, jnp.ones_like(mu), mu)

    # The solution need only show the active set, so it has a tolerance of its own.
    problem = with_room_between_limits(problem)[0]._replace(
        c=jnp.where(problem.movable, -problem.adjoint(start.y, z), 0),
        offset=dot(problem.h, z),
        tol=jnp.maximum(settings.tie_reduction * mu, settings.rounding),
    )
    steps_left = prepared.maxiter - recorder.first_row
    attempt = attempt_in(problem, jnp.int32(Phase.OPTIMUM), steps_left, smoothed=False)
    gap = jnp.where(turn > 1, problem.tol * problem.pairs, jnp.inf)
    attempt = attempt._replace(dual_tol=jnp.full_like(mu, jnp.inf), largest_gap=gap)
    state = loop.init(problem, start, jnp.bool(method._refines_from_the_start(problem)), history)
    state = loop.iterate(_TieBreaking(problem, attempt, method), recorder, state, turn > 0)

    # A pair has become active if its slack has shrunk by far more than its multiplier.
    end = state.best.point
    shrunk = (turn > 0) & problem.present & (settings.tie_separation * end.s * z < end.z * s)
    return Face(end.x, face.active | shrunk, mu), state


class Walk(NamedTuple):
    x: Array
    active: Array
    unique: Array  # Whether the active constraints allow no other x.
    going: Array


def walk(
    problem: ScaledProblem, x: Array, active: Array, generic: Array, wanted: Array, far: Array
) -> Walk:
    """Meet the active constraints. While they leave freedom, use it up, if it may go `far`.

    Each step goes to the nearest constraint along a free direction, and makes that active.
    """

    def advance(state: Walk) -> Walk:
        x, direction = _project(problem, state.x, state.active, generic)
        unique = largest(jnp.abs(direction)) <= problem.settings.active_set_accuracy
        s = jnp.maximum(slacks(problem, x, state.active), problem.tol)
        rate = jnp.where(problem.present & ~state.active, problem.apply(direction)[1] / s, 0)
        fastest = largest(jnp.abs(rate))
        # If no constraint is met either way, the face holds a line, and has no vertex.
        moves = ~unique & (fastest > 0) & far
        length = jnp.where(largest(rate) == fastest, 1, -1) / fastest
        met = jnp.abs(rate) >= (1 - problem.tol) * fastest
        return Walk(
            x=jnp.where(moves, x + length * direction, x),
            active=state.active | (moves & met & (length * rate > 0)),
            unique=unique,
            going=moves,
        )

    start = Walk(x, active, jnp.bool(False), wanted)
    return lax.while_loop(lambda state: state.going, advance, start)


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
