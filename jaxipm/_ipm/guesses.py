"""Guess which constraints are active at a QP's solution, and solve for them exactly.

If the guess is right, that is the solution. If not, some slack or multiplier comes out negative,
which suggests the next guess. A QP ends so, because its path is slow near a weakly active
constraint and blind to weak curvature. So does a problem with cones, where a gap of ε leaves an
error of √ε in x. Their boundaries are curved, so even a right guess takes a few such steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.cone_faces import ConeFaces
from jaxipm._ipm.embedding import Iterate, residuals_at
from jaxipm._ipm.errors import estimated_errors
from jaxipm._ipm.history import History, Recorder, with_pivots
from jaxipm._ipm.state import Attempt, State
from jaxipm._kkt.active_set import ActiveSet, Solve
from jaxipm._linalg.vectors import largest, select
from jaxipm._problem.cones import Cones
from jaxipm._problem.scaled import ScaledProblem


class _Guess(NamedTuple):
    point: Iterate
    active: Array
    exact: Array
    promising: Array  # Whether `active` is worth solving for.


class _Search(NamedTuple):
    guess: _Guess
    steps: Array
    history: History | None


def with_guesses(
    problem: ScaledProblem, attempt: Attempt, recorder: Recorder, state: State, wanted: Array
) -> State:
    """From the best point and its active set. Each guess counts as a step.

    If one is right, its point becomes the best, with κ = 0, and the state is solved.
    """
    best, most = state.best, problem.settings.active_set_guesses
    last_step = jnp.minimum(state.steps + most, attempt.max_steps)
    start = best.point._replace(kappa=jnp.zeros_like(best.point.kappa))

    def goes_on(search: _Search) -> Array:
        """A second look at a right guess may come after the last step."""
        limit = jnp.where(search.guess.exact, attempt.max_steps, last_step)
        return search.guess.promising & (search.steps < limit)

    def step(search: _Search) -> _Search:
        last, steps, history = search
        guess = _second_look(problem, attempt.dual_tol, start, last)
        if history is not None:
            errors = estimated_errors(problem, guess.point, residuals_at(problem, guess.point))
            x = problem.scaling.unscaled_x(guess.point.x)
            history = with_pivots(history, recorder.first_row + steps, x, errors, jnp.bool(True))
        return _Search(guess, steps + 1, history)

    first = _Search(_Guess(start, best.active, jnp.bool(False), wanted), state.steps, state.history)
    guess, steps, history = lax.while_loop(goes_on, step, first)
    return state._replace(steps=steps, history=history).solved_by(*guess[:3])


def slacks(problem: ScaledProblem, x: Array, active: Array) -> Array:
    """Exactly the active ones are zero. A violation shows as a residual."""
    s = problem.h - problem.apply(x)[1]
    s = problem.blocks.amended(jnp.maximum(s, 1 / problem.settings.huge), Cones.projected, s)
    return problem.inequalities.slacks(jnp.where(active, 0, s))


def _second_look(problem: ScaledProblem, tol: Array, start: Iterate, last: _Guess) -> _Guess:
    """The next guess. A right one is solved once more, with any tight constraint that it lacks.

    Inequalities that can only hold with equality may need no multiplier, yet they bind the
    derivative. The path gives them positive ones, which a guess from `start` keeps.
    """
    tight = problem.tol * problem.sizes.inequality

    def lacking(guess: _Guess) -> Array:
        lacks = problem.present & ~guess.active & (guess.point.s <= tight) & (start.z > 0)
        return problem.blocks.with_cones(lacks, False)

    z = problem.blocks.with_cones(start.z, problem.blocks.of_cones(last.point.z))
    point = last.point._replace(y=start.y, z=z)
    again = last._replace(point=point, active=last.active | lacking(last))
    guess = _improved(problem, tol, select(last.exact, again, last))
    promising = ~last.exact & (guess.promising | guess.exact & lacking(guess).any())
    return select(last.exact & ~guess.exact, last, guess)._replace(promising=promising)


def _improved(problem: ScaledProblem, tol: Array, guess: _Guess) -> _Guess:
    """Solve for the guess, and make the next."""
    settings, blocks, (point, active, *_) = problem.settings, problem.blocks, guess
    faces = ConeFaces(problem, point.s, point.z)
    held = ActiveSet(problem, faces.active(active), faces.weight)
    x = held.on_bounds(point.x)
    lam = jnp.where(held.binds, faces.multipliers(_cut_down(problem, point._replace(x=x))), 0)
    size = held.system.norm(x, lam)
    # A variable of weak curvature counts for little in that norm, yet it needs digits of its own.
    finest = size * (settings.exact_error / settings.active_set_accuracy)
    resolved = jnp.clip(held.system.least_entry(x), finest, size)
    # Rows may disagree by `tol`. But along a flat direction the least force decides x.
    of_rows = tol * (size + 1)
    of_forces = settings.weak_multiplier * (size + 1) + held.system.blur(x)
    most_unmet = jnp.minimum(of_forces, of_rows), of_rows

    def reduced_costs(x: Array, lam: Array) -> Array:
        return problem.gradient(x, point.tau) + problem.A.T @ lam

    def attempt(solve: Solve) -> tuple[_Guess, Array]:
        change = solve(-reduced_costs(x, lam), held.shortfall(x), resolved, most_unmet)
        new_x, new_lam = x + change.u, lam + change.lam
        y, z = held.multipliers(new_lam, reduced_costs(new_x, new_lam))

        # Of each pair, the one that was solved for.
        s = problem.inequalities.slacks(problem.h - problem.apply(new_x)[1])
        terms = jnp.minimum(jnp.abs(problem.h) + largest(jnp.abs(new_x)), problem.sizes.inequality)
        least_s = -problem.tol * terms - settings.null_share * size
        wrong = blocks.with_cones(jnp.where(active, z < -settings.exact_error, s < least_s), False)
        exact, promising = ~wrong.any() & (change.unmet <= 1), wrong.any()
        reached_faces = ConeFaces(problem, s, z)
        unfinished = _has_cancelled(problem, x, new_x) | ~jnp.bool(reached_faces.are_reached())
        exact, promising = exact & ~unfinished, promising | exact & unfinished

        following = reached_faces.active(active ^ wrong)
        # A wrong guess's multipliers can be huge, and of redundant rows no later one would shrink.
        y, z = select(wrong.any(), (point.y, point.z), (y, z))
        z = problem.inequalities._replace(present=following).projected(z)
        s, z = reached_faces.slacks(slacks(problem, new_x, following)), reached_faces.multipliers(z)
        reached = point._replace(x=new_x, y=y, s=s, z=z)
        return _Guess(reached, following, exact, promising), change.residual

    following, solved = held.system.solved(attempt, guess)
    return following._replace(
        exact=solved & following.exact, promising=solved & following.promising
    )


def _cut_down(problem: ScaledProblem, point: Iterate) -> Array:
    """The rows' multipliers, at no more than a multiple of the forces that they balance.

    On the path those of dependent rows drift apart, and no solve would undo that. Their terms would
    hide the costs, and their rounding would act as a force. A solve restores what must be large.
    Without any force they stay, since they alone show which inequalities can never be slack.
    """
    force = problem.largest_force(point.x, point.tau)
    most = jnp.where(force > 0, force, 1) * problem.settings.multiplier_limit
    return jnp.clip(problem.blocks.multipliers(point.y, point.z), -most, most)


def _has_cancelled(problem: ScaledProblem, before: Array, after: Array) -> Array:
    """A step's error is a share of its length, so what it leaves of x may need a step of its own.

    That is judged in the user's units too, where a variable of weak curvature counts for more.
    """
    settings, before, after = problem.settings, jnp.abs(before), jnp.abs(after)
    scaled, own = (
        largest(after * unit) < settings.cancellation * largest(before * unit)
        for unit in (1, problem.scaling.x)
    )
    return (scaled | own) & (largest(after) > settings.exact_error)
