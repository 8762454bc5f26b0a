"""Implicit differentiation of the KKT conditions.

The solver runs on data whose gradient is stopped. The functions here return its answer
unchanged, and give it the derivatives that the KKT conditions imply. Their rules call them
again, so they can be differentiated again.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxipm._batching.axes import each
from jaxipm._batching.boosting import boosted_batch
from jaxipm._batching.executor import Executor
from jaxipm._diff.cones import sliding_part, weight_at, weighted
from jaxipm._diff.linearised import SolveLinearised
from jaxipm._diff.tangents import run_boosted
from jaxipm._diff.variables import Linearisation, Variables
from jaxipm._ipm.recovery import PrimalDual
from jaxipm._presolve.postsolve import restored
from jaxipm._presolve.reduction import Reduction
from jaxipm._problem.boosts import multipliers_as_posed
from jaxipm._problem.cone_scaling import Weight
from jaxipm._problem.data import Problem


class Differentiable(NamedTuple):
    """Zero, with zero derivatives, for each problem that was not solved."""

    variables: Variables
    fun: Array


class _Primal(NamedTuple):
    variables: Variables
    s: Array


class Rule(NamedTuple):
    values_of: Callable[[Problem, Differentiable], Any]
    execute: Executor
    reduction: Reduction | None  # If there is one, the solution is the reduced problem's.


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_derivatives(
    rule: Rule, problem: Problem, point: PrimalDual, solved: Array, values: Any
) -> Any:
    """`values`, with the derivatives of `rule.values_of` at each problem's solution `point`."""
    return values


@partial(with_derivatives.defjvp, symbolic_zeros=True)
def _with_derivatives_jvp(rule: Rule, primals: Any, tangents: Any) -> Any:
    (problem, point, solved, _), (values_of, execute, reduction) = primals, rule

    def values(problem: Problem) -> Any:
        if reduction is None:
            solution = _differentiable(problem, point, solved, execute)
        else:
            solution = _differentiable(reduction.reduced(problem), point, solved, execute)
            solution = _as_posed(reduction, problem, solution, execute.rank)
        return _only(solved, each(values_of, execute.rank, problem, solution))

    return with_derivatives(rule, *primals), pushed(values, problem, tangents[0])[1]


def _as_posed(
    reduction: Reduction, problem: Problem, solution: Differentiable, rank: int
) -> Differentiable:
    """A reduction rests on constants, so it holds along every tangent, and JAX does the rest."""
    x, y, z = solution.variables
    x, z = reduction.spread_x(x), reduction.spread_multipliers(y, z)
    restore = partial(restored, reduction.rounds)
    y, z = each(restore, rank, _finite(problem), reduction.trail(problem), x, z)
    return solution._replace(variables=Variables(x, y, z))


def _differentiable(
    problem: Problem, point: PrimalDual, solved: Array, execute: Executor
) -> Differentiable:
    primal = _Primal(Variables(point.x, point.y, point.z), point.s)
    fixed = point.active, point.unsettled, solved, point.ridge, point.boosts
    variables, _ = _solution(execute, problem, primal, *fixed)
    if point.boosts is not None:
        z = each(_without_boosts, execute.rank, problem, point.boosts, variables.z)
        variables = variables._replace(z=z)
    variables = _only(solved, variables)

    if problem.mu is None:
        fun = _optimal_value(execute.rank, _finite(problem), variables)
    else:
        fun = each(Problem.objective, execute.rank, _finite(problem), variables.x)
    return Differentiable(variables, _only(solved, fun))


def _without_boosts(problem: Problem, boosts: Array, z: Array) -> Array:
    return problem.blocks.amended(z, lambda _, z: multipliers_as_posed(problem, boosts, z))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimal_value(rank: int, problem: Problem, variables: Variables) -> Array:
    return each(Problem.objective, rank, problem, variables.x)


@partial(_optimal_value.defjvp, symbolic_zeros=True)
def _optimal_value_jvp(rank: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The envelope theorem: differentiate the Lagrangian in the data alone. No solve needed."""
    problem, variables = primals

    def lagrangian(problem: Problem, variables: Variables) -> Array:
        _, equality, inequality = _conditions(problem, variables)
        x, y, z = variables
        return problem.objective(x) + (y * equality).sum() + (z * inequality).sum()

    change = pushed(lambda data: each(lagrangian, rank, data, variables), problem, tangents[0])[1]
    return _optimal_value(rank, problem, variables), change


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solution(
    execute: Executor,
    problem: Problem,
    primal: _Primal,
    active: Array,
    unsettled: Array | None,
    solved: Array,
    ridge: Array | None,
    boosts: Array | None,
) -> _Primal:
    """It is the boosted problem's. Any boosts give the same x, so they count as constants."""
    return primal


@partial(_solution.defjvp, symbolic_zeros=True)
def _solution_jvp(execute: Executor, primals: Any, tangents: Any) -> tuple[_Primal, _Primal]:
    problem, _, active, unsettled, solved, ridge, boosts = primals
    primal = _solution(execute, *primals)
    variables, s = _only(solved, primal)
    smoothed, rank = problem.mu is not None, execute.rank
    active &= solved[..., None]
    pairs = s, variables.z, active, unsettled
    binding, barrier, s_over_z, weight = each(_pairs, rank, _finite(problem), *pairs)

    def relative_centre(data: Problem) -> Array:
        """Its tangent is the relative change of s·z."""
        if not smoothed:
            return jnp.zeros_like(s)
        centre = each(lambda one, _: one.centre, rank, _finite(data), s)
        return jnp.log(jnp.where(barrier, centre, 1))

    def conditions(data: Problem) -> tuple[Variables, Array]:
        posed = boosted_batch(_finite(data), boosts, rank)
        return each(_conditions, rank, posed, variables), relative_centre(data)

    change, growth = pushed(conditions, problem, tangents[0])[1]
    sides = Variables(-change.x, -change.y, jnp.where(binding, -change.z - s * growth, 0))
    at = Linearisation(primal.variables, binding, s_over_z, solved, ridge, weight, boosts)
    if problem.has_cones:
        sides = sides._replace(z=each(_without_sliding, rank, _finite(problem), at, sides.z))
    step = _only(solved, _solve(execute, problem, at, _only(solved, sides)))
    ds = s * growth - s_over_z * step.z
    if problem.has_cones:
        posed = boosted_batch(_finite(problem), boosts, rank)
        ds = _only(solved, each(_with_cone_slacks, rank, posed, ds, step.x, change.z))
    return primal, _Primal(step, ds)


def _pairs(
    problem: Problem, s: Array, z: Array, active: Array, unsettled: Array | None
) -> tuple[Array, Array, Array, Weight | None]:
    """Which pairs bind, which of those have a barrier, their s/z, and the cones' weight.

    If it is `unsettled` whether a pair is active, the barrier that the path has left it decides.
    """
    blocks, real = problem.blocks, s.dtype
    held = blocks.of_heads(active, real)
    barrier = blocks.of_heads(s > 0, real) & ~held & (problem.mu is not None)
    if unsettled is not None:
        barrier |= blocks.of_any_rows(unsettled & ~active, real)
        barrier &= blocks.of_heads((s > 0) & (z > 0), real)
    weight = weight_at(problem, s, z, active, barrier) if problem.has_cones else None
    linear = blocks.with_cones(barrier, False)
    return held | barrier, barrier, jnp.where(linear, s / jnp.where(linear, z, 1), 0), weight


def _without_sliding(problem: Problem, at: Linearisation, vector: Array) -> Array:
    if (weight := at.weight) is None:
        return vector
    return problem.blocks.amended(vector, lambda cones, v: v - sliding_part(cones, weight, v))


def _with_cone_slacks(problem: Problem, ds: Array, dx: Array, change: Array) -> Array:
    """On a cone's boundary, dz does not tell ds."""
    assert problem.A_soc is not None
    return problem.blocks.with_cones(ds, -problem.blocks.of_cones(change) - problem.A_soc @ dx)


def _solve(execute: Executor, problem: Problem, at: Linearisation, sides: Variables) -> Variables:
    """A linear solve that JAX can transpose and differentiate.

    The parts travel as one array, because JAX transposes it only if every leaf is a tangent.
    """
    constant, fixed_at = lax.stop_gradient((problem, at))
    task = SolveLinearised(problem.c.dtype)
    finite = boosted_batch(_finite(problem), at.boosts, execute.rank)

    step = lax.custom_linear_solve(
        lambda step: each(_linearised, execute.rank, finite, at, sides.unpacked(step)).packed(),
        sides.packed(),
        lambda _, packed: execute(task, constant, (fixed_at, packed), mapper=run_boosted),
        symmetric=True,
    )
    return sides.unpacked(step)


def _conditions(problem: Problem, variables: Variables) -> Variables:
    """c + P x + Aᵀy + Gᵀz, A x − b and G x − h, for one problem."""
    dual, equality, inequality = _linear_part(problem, variables)
    return Variables(dual + problem.c, equality - problem.b_eq, inequality - problem.h)


def _linear_part(problem: Problem, variables: Variables) -> Variables:
    x, y, z = variables
    rows, bounds = problem.blocks.net(z)
    A = problem.inequality_rows
    dual = problem.A_eq.T @ y + A.T @ rows + bounds + problem.hessian @ x
    return Variables(dual, problem.A_eq @ x, problem.blocks.signed(A @ x, x))


def _linearised(problem: Problem, at: Linearisation, step: Variables) -> Variables:
    """The operator that `linearised` inverts. JAX differentiates it for second derivatives."""
    dz = _without_sliding(problem, at, step.z)
    x, y, z = _linear_part(problem, step._replace(z=jnp.where(at.binding, dz, 0)))
    z -= at.s_over_z * step.z
    if (weight := at.weight) is not None:
        z = problem.blocks.amended(z, lambda cones, z, dz: z - weighted(cones, weight, dz), z, dz)
        z = _without_sliding(problem, at, z) - (step.z - dz)
    return Variables(x, y, jnp.where(at.binding, z, -step.z))


def pushed(function: Callable[[Problem], Any], problem: Problem, tangent: Problem) -> Any:
    """The function's value and its tangent, with no work for the data that hold still."""
    leaves, structure = jax.tree.flatten(problem)
    tangents = jax.tree.leaves(tangent)
    moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)}

    def of_moving(moved: dict[int, Array]) -> Any:
        merged = [moved.get(i, leaf) for i, leaf in enumerate(leaves)]
        return function(jax.tree.unflatten(structure, merged))

    return jax.jvp(of_moving, ({i: leaves[i] for i in moving},), (moving,))


def _finite(problem: Problem) -> Problem:
    return jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, 0), problem)


def _only(solved: Array, tree: Any) -> Any:
    """By selection, since a product with zero would let NaN through."""

    def mask(leaf: Array) -> Array:
        return jnp.where(solved.reshape(solved.shape + (1,) * (leaf.ndim - solved.ndim)), leaf, 0)

    return jax.tree.map(mask, tree)
