"""Solve a problem with rotated cones in rounds, until its answer has them in balance.

Each round starts anew, with the boosts that the last one's answer asks for. So the solver, its
check and the derivatives only ever see a problem in which they can tell p from zero.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._api.results import Constraint, LinprogResult
from jaxipm._backends.dispatch import Backend, run
from jaxipm._backends.task import Earlier, Solve, batch_shape, one_problem
from jaxipm._batching.axes import each
from jaxipm._batching.boosting import boosted_batch, only_if
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import PrimalDual
from jaxipm._linalg.vectors import join, largest, select, times
from jaxipm._problem.balance import (
    balanced,
    have_both_sides,
    have_lost_a_sign,
    misses_a_row,
    ratios_at_point,
    ratios_of_ray,
    sizes_of_variables,
)
from jaxipm._problem.boosts import are_rotated, cone_data, multipliers_as_posed, slacks_as_posed
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings
from jaxipm._status import ExitReason, Status


class _Round(NamedTuple):
    number: Array
    wanted: Array
    boosts: Array  # Those of the next round, or else of the last.
    result: LinprogResult  # Of the boosted problem, but with the steps of all rounds.
    point: PrimalDual


def in_rounds(solve: Solve, batch: tuple[Problem, Limits], rank: int, backend: Backend) -> Any:
    """In place of a `Sequence`. The point stays that of the boosted problem."""
    problem, limits = batch
    rotated = each(are_rotated, rank, problem)

    def repeatedly() -> Any:
        return _repeated(solve, batch, rank, backend, rotated)

    def once() -> Any:
        hint = jnp.ones_like(problem.c, shape=(1,) * rank + problem.c.shape[rank:])
        result, point = run(solve, (problem._replace(x_sizes=hint), limits), rank, backend)
        ones = jnp.ones_like(point.x, shape=result.nit.shape + rotated.shape[rank:])
        return result, point._replace(boosts=ones)

    return only_if(rotated.any(), backend, repeatedly, once), None


def _repeated(
    solve: Solve, batch: tuple[Problem, Limits], rank: int, backend: Backend, rotated: Array
) -> tuple[LinprogResult, PrimalDual]:
    (problem, (tol, maxiter)), shape = batch, batch_shape(batch, rank)
    rotated &= each(have_both_sides, rank, problem)
    may_repeat = rotated.any(axis=-1)

    def advance(last: _Round) -> _Round:
        left = steps = maxiter - last.result.nit
        if not solve.method._has_schedule:
            # Steps in poor units are slow, and need only show which units would be better.
            is_trial = may_repeat & (last.number == 0)
            steps = jnp.where(is_trial, jnp.minimum(left, Settings.trial_steps), left)
        now = boosted_batch(problem, last.boosts, rank)
        sizes = each(sizes_of_variables, rank, now, last.boosts, last.result.x)
        now = now._replace(x_sizes=sizes)
        earlier = Earlier(last.wanted, (last.result, last.point))
        result, point = run(solve, (now, Limits(tol, steps)), rank, backend, earlier)
        result = each(_after, rank, last.wanted, last.result, result)
        boosts, far_off = each(_asked_for, rank, now, rotated, last.boosts, result, tol)
        # Even an answer that passes may have been cut short before its active set was clear.
        wanted = (boosts != last.boosts).any(axis=-1) | (steps < left) & (result.nit >= steps)
        # A verdict in poor units must not stand, so a round without steps may follow it.
        spent = (result.status == Status.ITERATION_LIMIT) & (result.nit >= maxiter)
        wanted &= last.wanted & ~spent & (last.number <= maxiter)
        boosts = jnp.where(wanted[..., None], boosts, last.boosts)
        # The units may have followed points that come ever closer to a cone which none meets. An
        # optimum shows that by sides that no boost can balance, but a ray does not show its point.
        followed = (last.number > 0) & (sizes != 1).any(axis=-1)
        ran_off = result.success & far_off | (result.status == Status.UNBOUNDED) & followed
        fails = each(_fails_as_posed, rank, solve.complete(problem), result, tol)
        ran_off |= (last.number > 0) & fails
        result = each(_undecided, rank, last.wanted & ~wanted & ran_off, result)
        return _Round(last.number + 1, wanted, boosts, result, point)

    shapes = solve.result_shapes(*one_problem(batch, rank))
    result, point = jax.tree.map(lambda one: jnp.zeros(shape + one.shape, one.dtype), shapes)
    if problem.warm_start is not None:
        result = replace(result, x=result.x + problem.warm_start.x)
    boosts = each(_first_boosts, rank, problem, rotated, tol)
    boosts = jnp.broadcast_to(boosts, shape + boosts.shape[rank:])
    first = _Round(jnp.int32(0), jnp.ones(shape, bool), boosts, result, point)
    last = lax.while_loop(lambda last: last.wanted.any(), advance, first)
    result = each(_as_posed, rank, problem, last.boosts, last.result)
    return result, last.point._replace(boosts=last.boosts)


def _first_boosts(problem: Problem, rotated: Array, tol: Array) -> Array:
    ones, start = jnp.ones_like(rotated, problem.c.dtype), problem.warm_start
    if start is None or start.soc is None:
        return ones
    ratios = ratios_at_point(problem, start.x, start.soc, tol)
    return balanced(problem, ones, ratios, rotated & (start.status == Status.OPTIMAL))[0]


def _asked_for(
    now: Problem, rotated: Array, boosts: Array, result: LinprogResult, tol: Array
) -> tuple[Array, Array]:
    (A, *_), proof, (marginals, _, farkas) = cone_data(now), result.certificate, _soc(result)
    ratios = jnp.select(
        [result.status == Status.INFEASIBLE, result.status == Status.UNBOUNDED],
        [1 / ratios_of_ray(now, -farkas), ratios_of_ray(now, -(A @ proof.x))],
        ratios_at_point(now, result.x, marginals, tol),
    )
    # A boost may have made a cone so small beside its variables that the check overlooks it.
    overlooked = have_lost_a_sign(now, *_point_or_ray(result), tol) & (boosts != 1)
    return balanced(now, boosts, jnp.where(overlooked, boosts**-2, ratios), rotated)


def _fails_as_posed(problem: Problem, result: LinprogResult, tol: Array) -> Array:
    """Without a point or a ray, x and τ are zero, which meets every row."""
    return misses_a_row(problem, *_point_or_ray(result), tol)


def _point_or_ray(result: LinprogResult) -> tuple[Array, Array]:
    """x and τ."""
    x = jnp.where(result.success, result.x, result.certificate.x)
    return x, result.success.astype(x.dtype)


def _undecided(wanted: Array, result: LinprogResult) -> LinprogResult:
    diverged = replace(
        result,
        status=jnp.int32(Status.NUMERICAL_TROUBLE),
        fun=jnp.where(result.success, result.fun, jnp.nan),
        certificate=times(0, result.certificate),
        _reason=jnp.int32(ExitReason.DIVERGED),
    )
    return select(wanted, diverged, result)


def _after(wanted: Array, old: LinprogResult, new: LinprogResult) -> LinprogResult:
    """The new result, whose steps follow the old one's."""
    taken = jnp.where(wanted, old.nit, 0)

    def joined(before: Array, since: Array) -> Array:
        rows = jnp.arange(len(before)).reshape((-1,) + (1,) * (before.ndim - 1))
        return jnp.where(rows < taken, before, jnp.roll(since, taken, axis=0))

    return replace(new, nit=taken + new.nit, history=jax.tree.map(joined, old.history, new.history))


def _as_posed(problem: Problem, boosts: Array, result: LinprogResult) -> LinprogResult:
    marginals, residual, farkas = _soc(result)
    marginals, farkas = (multipliers_as_posed(problem, boosts, z) for z in (marginals, farkas))
    soc = Constraint(marginals, slacks_as_posed(problem, boosts, residual))
    proof = result.certificate._replace(soc=farkas)
    size = largest(jnp.abs(join(*jax.tree.leaves(proof))))
    return replace(result, soc=soc, certificate=times(1 / jnp.where(size > 0, size, 1), proof))


def _soc(result: LinprogResult) -> list[Array]:
    """The cones' marginals, their residual, and their part of the certificate."""
    return jax.tree.leaves((result.soc, result.certificate.soc))
