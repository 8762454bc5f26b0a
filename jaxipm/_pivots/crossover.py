"""From the path's optimum to a basis, and from its Farkas proof to a small one."""

import jax.numpy as jnp

from jaxipm._ipm.convexity import convexity
from jaxipm._ipm.history import with_pivots
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import Answer
from jaxipm._linalg.vectors import first_match, select
from jaxipm._pivots.basis import Bases
from jaxipm._pivots.bounded import Bounded, Point
from jaxipm._pivots.ranging import Intervals, intervals
from jaxipm._pivots.simplex import Simplex
from jaxipm._pivots.starts import from_optimum
from jaxipm._pivots.verdict import verdict
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings
from jaxipm._status import ExitReason


def crossover(
    problem: Problem,
    limits: Limits,
    settings: Settings,
    answer: Answer,
    guide: Answer | None,
    warm: bool,
    ranging: bool,
) -> tuple[Answer, Intervals | None]:
    """If it fails, an optimum stays as it was but has no vertex, and a proof stays as it was.

    The `guide` is the answer of a perturbed problem. If that is solved, the pivots start there.
    """
    form, solved = Bounded(problem, settings, limits.tol), answer.reason == ExitReason.SOLVED
    infeasible, near = answer.reason == ExitReason.FARKAS_PROOF, answer.point
    if guide is not None:
        near = select(guide.reason == ExitReason.SOLVED, guide.point, near)
    start = from_optimum(form, near)
    # A warm start's pivots and these are one iteration.
    row = jnp.where(warm & (answer.nit <= 1), 0, answer.nit)
    wanted = (solved | infeasible) & (row < limits.maxiter)

    zero = jnp.zeros_like(form.units)
    nearest = Point(jnp.clip(zero, form.lower, form.upper), zero)
    priorities, point = select(solved, (start.priorities, start.moved(form)), (zero, nearest))
    budget = settings.crossover_steps * form.size + settings.longest_stall
    simplex = Simplex(Bases(form, settings.most_updates), budget, pushes=True, costs=solved)
    state, factor = simplex.from_priorities(priorities, point, wanted)
    vertex, convex = form.without_rounding(state.point), convexity(problem, settings)
    found, reason, errors = verdict(form, vertex, state.outcome, convex)

    done = wanted & (reason == answer.reason)
    cases = [(solved & ~wanted, ExitReason.ITERATION_LIMIT), (solved & ~done, ExitReason.NO_VERTEX)]
    counts = done & ((answer.nit > 0) | (state.steps > 0))
    history = answer.history and with_pivots(answer.history, row, found.x, errors, counts)
    found, errors = select(done, (found, errors), (answer.point, answer.errors))
    nit = jnp.where(counts, row + 1, answer.nit)
    answer = answer._replace(
        point=found,
        reason=first_match(cases, answer.reason),
        nit=nit,
        errors=errors,
        history=history,
    )
    return answer, intervals(simplex.bases, factor, state, done & solved) if ranging else None
