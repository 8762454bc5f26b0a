"""Go from an optimum inside the optimal face to one of the face's vertices.

The active constraints define the face. If they leave x no freedom, it is a vertex, and solving
them gives it exactly. Otherwise the loop minimises a generic cost over the face, which breaks the
ties, and a walk along the rest of the face ends at a vertex. The multipliers stay those of the
first optimum, since they hold for the whole face.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.history import Recorder
from jaxipm._ipm.progress import Posed, Progress, Summary
from jaxipm._ipm.recovery import within_bounds
from jaxipm._ipm.stages._face import Face, break_ties, face_of, walk
from jaxipm._linalg.vectors import first_match, largest, select
from jaxipm._status import ExitReason


class _Search(NamedTuple):
    summary: Summary
    face: Face
    turn: Array  # Of breaking ties. Turn 0 only tries whether the face is a vertex already.


def needed(progress: Progress) -> Array:
    """It alone begins where the check has passed, and it checks its own point again."""
    return progress.summary.finished & (progress.summary.reason == ExitReason.SOLVED)


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    prepared, summary = posed.prepared, progress.summary
    problem, settings = prepared.scaled(summary.factors), prepared.settings
    assert prepared.problem.generic is not None
    of_x, of_pairs = jnp.split(prepared.problem.generic, [len(problem.c)])

    def narrow(search: _Search) -> _Search:
        (summary, face, _), turn = search, jnp.where(goes_on(search), search.turn, 0)
        recorder = Recorder(problem, prepared.method.direction, summary.nit)
        smaller, state = break_ties(prepared, recorder, face, of_pairs, summary.history, turn)
        summary = summary._replace(nit=summary.nit + state.steps, history=state.history)
        x, active, unique, _ = walk(
            problem, smaller.x, smaller.active, of_x, goes_on(search), turn > 0
        )
        # Where the vertex is zero, the walk's rounding would not pass the check.
        x = jnp.where(largest(jnp.abs(x)) <= settings.exact_error, 0, x)
        point = summary.point._replace(
            x=within_bounds(prepared.problem, problem.scaling.unscaled_x(x)),
            active=jnp.where(problem.present, active, summary.point.active),
        )
        errors = prepared.check(point).errors
        optimal = errors.worst <= problem.tol
        exact = errors.primal <= settings.data_eps**settings.vertex_exponent
        cases = [
            (optimal & unique & exact, ExitReason.SOLVED),
            (turn >= settings.tie_turns, ExitReason.NO_VERTEX),
            (summary.nit >= prepared.maxiter, ExitReason.ITERATION_LIMIT),
        ]
        point, errors = select(optimal, (point, errors), (summary.point, summary.errors))
        reason = first_match(cases, ExitReason.RUNNING)
        summary = summary._replace(point=point, errors=errors, reason=reason)
        again = face._replace(mu=settings.tie_cost_decay * face.mu)
        return _Search(summary, select(optimal, Face(x, active, face.mu), again), turn + 1)

    def goes_on(search: _Search) -> Array:
        return wanted & (search.summary.reason == ExitReason.RUNNING)

    reason = first_match([(wanted, ExitReason.RUNNING)], summary.reason)
    first = _Search(summary._replace(reason=reason), face_of(problem, summary.point), jnp.int32(0))
    return progress._replace(summary=lax.while_loop(goes_on, narrow, first).summary)
