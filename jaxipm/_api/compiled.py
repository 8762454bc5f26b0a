"""The compiled calls: solve the batch, and give the result its derivatives."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxipm._api.arrays import is_traced, unshared
from jaxipm._api.calls import Call, Program
from jaxipm._api.constants import constants_of, is_plain_call, is_staging
from jaxipm._api.forms import Form
from jaxipm._api.inputs import batch_of, own_axes
from jaxipm._api.memory import require_room_under_vmap
from jaxipm._api.options import Options
from jaxipm._api.presolved import solve_reduced
from jaxipm._api.results import Ranging
from jaxipm._api.rounds import in_rounds
from jaxipm._backends.dispatch import Interruptible
from jaxipm._backends.sequence import Sequence
from jaxipm._backends.task import Constant, Solve
from jaxipm._batching.executor import Executor
from jaxipm._batching.placement import (
    dealt_out,
    follow_layout,
    free_to_move,
    mesh_of,
    with_own_empties,
)
from jaxipm._diff.rules import Rule, pushed, with_derivatives
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import PrimalDual
from jaxipm._presolve.plan import plan
from jaxipm._problem.data import Problem
from jaxipm._problem.quadratic import diagonal_of, symmetric_part


def solve(call: Call) -> Any:
    with Interruptible():
        if is_plain_call() and not call.program.options.devices:
            return _plain(call)
        return _in_context(*call.parts())


def _in_context(form: Form, problem: Problem, limits: Limits, options: Options) -> Any:
    """The loop is compiled apart from the derivatives, so that every mode of them shares it."""
    problem = with_own_empties(free_to_move(problem, options.devices))
    options = _using_constants(problem, limits, options)
    if is_traced(problem) and is_staging():
        return _staged(form, options, problem, limits)
    if is_traced(problem):
        return _traced(form, options, jax.tree.map(unshared, problem), limits)
    if options.devices:
        problem = dealt_out(problem, own_axes(problem), batch_of(problem), options.devices)
    return _plain(Call.of(form, problem, limits, options))


def _plain(call: Call) -> Any:
    """It waits until XLA has read any NumPy data, which costs less than `unshared`."""
    result = _run_plain(call.program, *call.leaves)
    if np.ndarray in map(type, call.leaves[: -len(Limits._fields)]):
        jax.block_until_ready(result.status)
    return result


def _traced(form: Form, options: Options, problem: Problem, limits: Limits) -> Any:
    result, point = _run_as_posed(form, lax.stop_gradient(problem), limits, options)
    return _differentiable(form, problem, result, point, options)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _staged(form: Form, options: Options, problem: Problem, limits: Limits) -> Any:
    """Unless it is differentiated, the kernel need write only the results that are read."""
    return _run_as_posed(form, problem, limits, options)[0]


@partial(_staged.defjvp, symbolic_zeros=True)
def _staged_jvp(form: Form, options: Options, primals: Any, tangents: Any) -> Any:
    problem, limits = primals
    return pushed(lambda data: _traced(form, options, data, limits), problem, tangents[0])


def _using_constants(problem: Problem, limits: Limits, options: Options) -> Options:
    """Ranges are of the problem as posed, so they rule out presolve. It knows no cones."""
    if problem.has_cones:
        return options
    names = constants_of(problem)
    if not options.ranging and (reduction := plan(problem, names)):
        return options._replace(reduction=reduction)
    if problem.warm_start is None or not is_staging():
        return options
    with jax.ensure_compile_time_eval():
        fields = _symmetrised(problem)._asdict() | {"limits": limits}
    names |= {"limits", "P_diagonal"} if "P" in names else {"limits"}
    leaves = [(name in names, leaf) for name in fields for leaf in jax.tree.leaves(fields[name])]
    constants = ((i, Constant.of(leaf)) for i, (known, leaf) in enumerate(leaves) if known)
    return options._replace(constants=tuple(constants))


@partial(jax.jit, static_argnames=("form", "options"))
def _run(form: Form, problem: Problem, limits: Limits, options: Options) -> tuple[Any, PrimalDual]:
    dtypes = problem.c.dtype, options.P_dtype
    task = Solve(form.complete, form.report, options.method, options.history_length, *dtypes)
    problem, rank = _aligned(problem)
    limits = jax.tree.map(lambda limit: limit.reshape((1,) * rank), limits)
    check = partial(require_room_under_vmap, options.history_length, options.devices)
    execute = Executor(rank, options.backend, options.devices)
    sequence = Sequence(options.vertex, options.ranging, options.one_start, options.constants)
    mapper = in_rounds if problem.may_have_rotated_cones else sequence
    (result, point), ends = execute(task, problem, limits, mapper=mapper, check=check)
    if ends is not None:
        cuts = np.cumsum([problem.c.shape[-1], problem.b_ub.shape[-1]])
        ranging = Ranging(*jnp.split(jnp.stack(ends, axis=-1), cuts, axis=-2))
        result = dataclasses.replace(result, ranging=ranging)
    return result, point


def _run_as_posed(
    form: Form, problem: Problem, limits: Limits, options: Options
) -> tuple[Any, PrimalDual]:
    return (_run if options.reduction is None else _run_reduced)(form, problem, limits, options)


@partial(jax.jit, static_argnames=("form", "options"))
def _run_reduced(
    form: Form, problem: Problem, limits: Limits, options: Options
) -> tuple[Any, PrimalDual]:
    problem, rank = _aligned(form.complete(problem))
    with mesh_of(problem, rank):
        return solve_reduced(_run, form, problem, limits, options)


@partial(jax.jit, static_argnums=0)
def _run_plain(program: Program, *leaves: Any) -> Any:
    """The same kernel, with fewer arrays to hand back."""
    return _run_as_posed(*Call(program, list(leaves)).parts())[0]


@partial(jax.jit, static_argnames=("form", "options"))
def _differentiable(
    form: Form, problem: Problem, result: Any, point: PrimalDual, options: Options
) -> Any:
    problem, rank = _aligned(form.complete(problem))
    problem = problem._replace(warm_start=None)
    execute = Executor(rank, options.backend, options.devices)
    values = {name: getattr(result, name) for name in form.differentiable}
    with mesh_of(problem, rank):
        rule = Rule(form.values, execute, options.reduction)
        values = with_derivatives(rule, problem, point, result.success, values)
    return dataclasses.replace(result, **values)


def _symmetrised(problem: Problem) -> Problem:
    if problem.P is None:
        return problem
    P = symmetric_part(problem.P, problem.c.shape[-1])
    return problem._replace(P=P, P_diagonal=diagonal_of(P))


def _aligned(problem: Problem) -> tuple[Problem, int]:
    """Make P symmetric, and give all leaves the same number of batch axes."""
    problem = _symmetrised(problem)
    rank, own = len(batch_of(problem)), own_axes(problem)
    problem = jax.tree.map(lambda leaf, own: leaf[(None,) * (rank + own - leaf.ndim)], problem, own)
    return follow_layout(problem, rank), rank
