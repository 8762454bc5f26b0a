"""From the path's optimum to an optimal basis, and from a Farkas proof to a small conflict.

The path's proof combines nearly all constraints. The dual simplex method without costs, started
from the basis of the rows' own variables, takes in only those that it meets.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.convexity import convexity
from jaxipm._ipm.history import with_pivots
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import Answer, PrimalDual
from jaxipm._linalg.vectors import first_match, largest, select
from jaxipm._pivots.basis import Bases
from jaxipm._pivots.bounded import Bounded, Point
from jaxipm._pivots.ranging import Intervals, intervals
from jaxipm._pivots.simplex import Simplex
from jaxipm._pivots.starts import from_optimum
from jaxipm._pivots.state import Outcome, State
from jaxipm._pivots.verdict import verdict
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings
from jaxipm._status import ExitReason


class Answers(NamedTuple):
    posed: Answer
    guide: Answer | None  # Of a perturbed problem.
    guided: Array | None  # Whether that was solved for this problem.


def crossover(
    problem: Problem, limits: Limits, settings: Settings, given: Answers, warm: bool, ranging: bool
) -> tuple[Answer, Intervals | None]:
    """If it fails, an optimum stays as it was but has no vertex, and a proof stays as it was."""
    bases, answer = Bases(form := Bounded(problem, settings, limits.tol), warm=False), given.posed
    solved = answer.reason == ExitReason.SOLVED
    # A warm start's pivots and these are one iteration.
    row = jnp.where(warm & (answer.nit <= 1), 0, answer.nit)
    wanted = (solved | (answer.reason == ExitReason.FARKAS_PROOF)) & (row < limits.maxiter)
    state, factor = _basis(bases, given, wanted)
    vertex, convex = form.without_rounding(state.point), convexity(problem, settings)
    posed = form.as_posed(vertex, state.basic)
    found, reason, errors = verdict(form, vertex, posed, state.outcome, convex)

    done = wanted & (reason == answer.reason)
    cases = [(solved & ~wanted, ExitReason.ITERATION_LIMIT), (solved & ~done, ExitReason.NO_VERTEX)]
    moved = largest(jnp.abs(found.x - answer.point.x)) > limits.tol * largest(jnp.abs(found.x))
    counts = done & ((answer.nit > 0) | moved)
    answer = answer._replace(
        point=select(done, found, _with_one_crossing(form, answer)),
        reason=first_match(cases, answer.reason),
        nit=jnp.where(counts, row + 1, answer.nit),
        errors=select(done, errors, answer.errors),
        history=answer.history and with_pivots(answer.history, row, found.x, errors, counts),
    )
    return answer, intervals(bases, factor, state, done & solved) if ranging else None


def _with_one_crossing(form: Bounded, answer: Answer) -> PrimalDual:
    """The path's proof adds up all the limits that cross. The first two are a conflict alone."""
    blocks, z = form.problem.blocks, answer.point.z
    owner = blocks.spread(*form.split(form.index)[::-1])
    first = jnp.where(z > 0, owner, form.size).min(initial=form.size)
    paired = ((z > 0) == (blocks.opposite(z, 0) > 0)).all() & (answer.point.y == 0).all()
    crossed = form.crossed & paired & (answer.reason == ExitReason.FARKAS_PROOF)
    return answer.point._replace(z=jnp.where(crossed & (owner != first), 0, z))


def _basis(bases: Bases, given: Answers, wanted: Array) -> tuple[State, Any]:
    """A guide gets about as many steps as it was to save. After those the optimum itself leads."""
    form, (answer, guide, guided) = bases.form, given
    solved, zero = answer.reason == ExitReason.SOLVED, jnp.zeros_like(form.units)
    nearest = Point(jnp.clip(zero, form.lower, form.upper), zero)
    most = form.settings.crossover_steps * form.size + form.settings.longest_stall

    def search(near: Answer, budget: Array | int) -> tuple[State, Any]:
        start = from_optimum(form, near.point)
        priorities, point = select(solved, (start.priorities, start.moved(form)), (zero, nearest))
        simplex = Simplex(bases, budget, pushes=True, costs=solved)
        return simplex.from_priorities(priorities, point, wanted)

    if guide is None or guided is None:
        return search(answer, most)

    def attempt(last: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        follows, near = last[1], select(last[1], guide.point, answer.point)
        found = search(answer._replace(point=near), jnp.where(follows, form.A.shape[0], most))
        return follows & (found[0].outcome != Outcome.OPTIMAL), jnp.bool(False), found

    blank = Simplex(bases, most).unstarted(nearest)
    first = jnp.bool(True), guided & (guide.reason == ExitReason.SOLVED), blank
    return lax.while_loop(lambda last: last[0], attempt, first)[2]
