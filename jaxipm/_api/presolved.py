"""Solve a reduced problem, and answer for the problem as posed."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._api.forms import GENERAL_FORM, Form
from jaxipm._api.matrices import takes_sparse_path
from jaxipm._api.options import Options
from jaxipm._batching.executor import Executor
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import Answer, PrimalDual, answer_shapes, within_bounds
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.vectors import first_match, join, largest, select
from jaxipm._presolve.postsolve import Trail, restored
from jaxipm._presolve.reduction import Reduction
from jaxipm._problem.check import check
from jaxipm._problem.data import Problem
from jaxipm._settings import settings_for
from jaxipm._status import ExitReason

# The bits of a float64 number that float32 has no room for.
SURPLUS_BITS = np.finfo(np.float64).nmant - np.finfo(np.float32).nmant


def solve_reduced(
    run: Callable[..., Any], form: Form, problem: Problem, limits: Limits, options: Options
) -> tuple[Any, PrimalDual]:
    """The result as posed, and the reduced problem's point. `run` solves without presolve."""
    reduction, rank, dtype = options.reduction, problem.c.ndim - 1, problem.c.dtype
    assert reduction is not None
    complete = (GENERAL_FORM if reduction.changes_bounds else form).complete
    inner = _Unreported(complete, _whole if dtype == np.float64 else _in_two_parts)
    (answer, parts), point = run(inner, reduced(reduction, problem), limits, options)

    found = _Found(
        x=[reduction.spread_x(x) for x, _, _ in parts],
        z=[reduction.spread_multipliers(y, z) for _, y, z in parts],
        barrier=None if problem.mu is None else reduction.barrier(problem, point.s),
        answer=answer._replace(history=None),
        tol=limits.tol.reshape((1,) * rank),
    )
    task = _Postsolve(form.report, reduction.rounds, dtype, options.P_dtype)
    execute = Executor(rank, options.backend, options.devices)
    result = execute(task, problem._replace(warm_start=None), (reduction.trail(problem), found))
    if (history := answer.history) is not None:
        x = jnp.where(jnp.isnan(history.x[..., :1]), jnp.nan, reduction.spread_x(history.x))
        history = jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf, result.nit.shape + leaf.shape[rank:]),
            history._replace(x=x),
        )
    return dataclasses.replace(result, history=history), point


def reduced(reduction: Reduction, problem: Problem) -> Problem:
    """It may be the rows that are now gone which made the matrices sparse."""
    problem = reduction.reduced(problem)
    fields = problem._asdict().items()
    sparse = {name: field for name, field in fields if isinstance(field, Sparse)}
    if not sparse or takes_sparse_path(
        {name: A.pattern.ones() for name, A in sparse.items()}, True
    ):
        return problem
    dense: dict[str, Any] = {name: Dense((A.toarray(),)) for name, A in sparse.items()}
    return problem._replace(**dense)


@dataclass(frozen=True)
class _Unreported:
    """In a `Form`'s place. It reports the answer, and parts of x, y and z that add up to them."""

    complete: Callable[[Problem], Problem]
    report: Callable[[Problem, Answer], Any]


def _whole(problem: Problem, answer: Any) -> Any:
    point = answer.point
    return answer._replace(point=None), [(point.x, point.y, point.z)]


def _in_two_parts(problem: Problem, answer: Answer) -> Any:
    """A task's results are rounded to the data's float32, and the check must come before that."""

    def leading(value: Array) -> Array:
        if value.dtype == np.float32:
            return value
        # XLA may drop a conversion there and back.
        bits = lax.bitcast_convert_type(value, np.int64) & -(2**SURPLUS_BITS)
        return lax.bitcast_convert_type(bits, value.dtype)

    answer, ((x, y, z),) = _whole(problem, answer)
    # A certificate may be of any size, and float32's range is short.
    x /= jnp.where(answer.reason == ExitReason.IMPROVING_RAY, largest(jnp.abs(x)), 1)
    size = jnp.where(answer.reason == ExitReason.FARKAS_PROOF, largest(jnp.abs(join(y, z))), 1)
    whole = x, y / size, z / size
    first = jax.tree.map(leading, whole)
    return answer, [first, jax.tree.map(jnp.subtract, whole, first)]


class _Found(NamedTuple):
    """The reduced problem's answer, spread to the places of the problem as posed."""

    x: list[Array]
    z: list[Array]
    barrier: Array | None
    answer: Answer  # Without its point.
    tol: Array


@dataclass(frozen=True)
class _Postsolve:
    """The task: restore the multipliers, check the point as posed, and report."""

    report: Callable[[Problem, Answer], Any]
    rounds: int
    dtype: np.dtype  # Of the user's data.
    P_dtype: np.dtype

    def __call__(self, problem: Problem, extra: tuple[Trail, _Found]) -> Any:
        trail, (xs, zs, barrier, answer, tol) = extra
        x, z, reason = sum(xs[1:], xs[0]), sum(zs[1:], zs[0]), answer.reason
        x = jnp.where(reason == ExitReason.IMPROVING_RAY, x, within_bounds(problem, x))
        is_proof = reason == ExitReason.FARKAS_PROOF
        if problem.mu is None:
            # If only fixed variables have costs, the multipliers are noise of the solver's scale.
            z = jnp.where(is_proof | (~trail.fixed & (problem.gradient(x) != 0)).any(), z, 0)
        y, z = restored(self.rounds, problem, trail, x, z, is_proof)

        settings = settings_for(self.dtype, x.dtype, self.P_dtype)
        blur, concave = jnp.zeros_like(tol), jnp.bool(False)
        if isinstance(problem.P, Diagonal):
            concave = (problem.P.values < 0).any()
        elif problem.P is not None:
            blur = settings.blur * jnp.maximum(
                -answer.least_eigenvalue, settings.curvature_rounding
            )
        errors = check(problem, x, y, z, barrier, blur, tol, settings).errors
        solved = reason == ExitReason.SOLVED
        cases = [
            (problem.invalid, ExitReason.INVALID_INPUT),
            (concave, ExitReason.NOT_CONVEX),
            (solved & ~(errors.worst <= tol), ExitReason.STALLED),
        ]
        # The solver may have had doubts about a point that passes.
        errors = select(solved, errors, jax.tree.map(jnp.maximum, errors, answer.errors))
        answer = answer._replace(
            point=PrimalDual(x, y, z, z, z > 0),
            reason=first_match(cases, reason),
            errors=errors,
            least_eigenvalue=jnp.where(concave, -jnp.inf, answer.least_eigenvalue),
        )
        return self.report(problem, answer)

    def result_shapes(self, problem: Problem, extra: tuple[Trail, _Found]) -> Any:
        return jax.eval_shape(self.report, problem, answer_shapes(problem, None))
