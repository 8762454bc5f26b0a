"""Go on from the solution of a nearby problem. What that leaves undecided is left to the path."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.convexity import convexity
from jaxipm._ipm.history import empty_history, with_pivots
from jaxipm._ipm.multipliers import least_multipliers
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import Answer, PrimalDual
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.vectors import largest, select
from jaxipm._pivots.active_set import ActiveSetMethod
from jaxipm._pivots.basis import Bases, Factor
from jaxipm._pivots.bounded import Bounded, Point
from jaxipm._pivots.simplex import Simplex
from jaxipm._pivots.starts import Start, earlier_form, from_result
from jaxipm._pivots.state import Outcome
from jaxipm._pivots.verdict import checked, verdict
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._settings import Settings
from jaxipm._status import Status


class _Found(NamedTuple):
    point: Point
    basic: Array
    outcome: Array


def from_warm_start(
    problem: Problem, limits: Limits, settings: Settings, history_length: int | None, for_all: bool
) -> Answer:
    """If the start itself passes the check, it is the answer.

    `for_all` says that one start and one matrix serve a whole batch.
    """
    form, (tol, maxiter), given = Bounded(problem, settings, limits.tol), limits, problem.warm_start
    assert given is not None
    start, convex = from_result(form, given), convexity(problem, settings)
    usable = (given.status == Status.OPTIMAL) & (maxiter > 0) & ~problem.invalid & convex.holds
    usable &= ~form.crossed
    distance = start.distance(form)
    holds = lax.cond(
        usable & (distance <= settings.held_distance * tol),
        lambda: checked(form, form.as_posed(start.kept(form)), convex)[2],
        lambda: jnp.bool(False),
    )
    wanted, near = usable & ~holds, distance <= settings.pivot_distance
    if problem.P is None:
        found = _by_simplex(form, start, wanted & near, for_all)
    else:
        method = ActiveSetMethod(form, start, convex.ridge, wanted & near)
        # A far start would leave only its rounding, and that is all there is of a solution at zero.
        zero = jnp.zeros_like(form.units)
        first = select(near, start.point, Point(zero, zero))
        state = method.solve(start._replace(point=first), wanted)
        found = _Found(state.point, jnp.zeros_like(state.held), state.outcome)
    found = found._replace(point=form.without_rounding(found.point))
    as_it_was = _Found(start.kept(form), jnp.zeros_like(found.basic), jnp.int32(Outcome.OPTIMAL))
    found = select(holds, as_it_was, found)
    posed = form.as_posed(found.point, found.basic)
    if problem.P is None and len(problem.b_ub):
        posed = _with_least_multipliers(form, found, posed)
    point, reason, errors = verdict(form, found.point, posed, found.outcome, convex)
    history = None
    if history_length is not None:
        history = empty_history(history_length, point.x)
        history = with_pivots(history, jnp.int32(0), point.x, errors, wanted)
    point, nit = point._replace(ridge=convex.ridge), wanted.astype(jnp.int32)
    return Answer(point, reason, nit, errors, history, convex.least_eigenvalue)


def _by_simplex(form: Bounded, start: Start, wanted: Array, for_all: bool) -> _Found:
    settings, (m, n), bases = form.settings, form.A.shape, Bases(form, warm=True)
    if isinstance(form.A, Sparse) and not bases.lu and min(m, n) * (m + n) > settings.most_dense:
        return _Found(start.point, form.is_row, jnp.int32(Outcome.FAILED))
    crosses_over = for_all and bases.lu is not None

    def factored(needed: Array) -> tuple[Factor, Start | None]:
        first = _at_a_basis(form, start) if crosses_over else None
        priorities = (first or start).priorities
        return bases.factor(priorities, settings.first_pivot, again=False, wanted=needed), first

    like = bases.unfactored(), start if crosses_over else None
    sources = start.priorities, form.units
    factor, first = form.A.routines.once(factored, like, wanted, sources)
    budget = max(int(m * settings.pivots_per_row) if bases.lu else 0, settings.most_updates)
    first = first or start
    # Only the costs can have changed since that point was consistent.
    v, d = first.point
    near = Point(v, d + (form.reduced_costs(start.point) - start.point.d))
    state = Simplex(bases, budget, near=near).from_factor(factor, first.moved(form), wanted)
    return _Found(state.point, state.basic, state.outcome)


def _at_a_basis(form: Bounded, start: Start) -> Start:
    """The crossover of the start's own problem. Each scenario would otherwise repeat much of it."""
    assert form.problem.warm_start is not None
    old, settings = earlier_form(form, start, form.problem.warm_start), form.settings
    simplex = Simplex(Bases(old, warm=False), settings.crossover_steps * form.size, pushes=True)
    wanted = start.pushes(form) > settings.most_pushes
    state, _ = simplex.from_priorities(start.priorities, start.moved(old), wanted)
    basis = Start(old.without_rounding(state.point), state.basic, form.indicator(state.basic))
    return select(state.outcome == Outcome.OPTIMAL, basis, start)


def _with_least_multipliers(form: Bounded, found: _Found, posed: PrimalDual) -> PrimalDual:
    """At a degenerate vertex, the basis may give a multiplier to a row that repeats a bound."""
    problem, settings, (v, _) = form.problem, form.settings, found.point
    near = settings.weak_multiplier * largest(jnp.abs(v))
    at_limit = (jnp.minimum(v - form.lower, form.upper - v) <= near) & (form.lower < form.upper)
    degenerate = (found.outcome == Outcome.OPTIMAL) & (found.basic & at_limit).any()

    def least() -> PrimalDual:
        tight = posed.s <= near * problem.blocks.spread(*form.split(form.units)[::-1])
        tight &= problem.h < INFINITY
        return least_multipliers(problem, posed, tight, settings, degenerate)

    return lax.cond(degenerate, least, lambda: posed)
