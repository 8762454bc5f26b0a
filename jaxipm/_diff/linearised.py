"""Solve the linearised KKT conditions of a solved problem, for any number of right-hand sides.

    P dx + Aᵀdy + Gᵀdz   = f.x
    A dx                 = f.y
    G dx − (s/z) · dz    = f.z     for the binding pairs; dz = −f.z for the others.

At a centre every pair binds. At an optimum the active pairs bind, with s/z = 0, and so do any
unsettled ones. `cones` has the last equation for those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._diff.at_optimum import steps_at_optimum
from jaxipm._diff.cones import sliding_part, softened, with_sides_apart
from jaxipm._diff.reduced import Reduced
from jaxipm._diff.units import for_cones
from jaxipm._diff.variables import Linearisation, Variables
from jaxipm._problem.check import check
from jaxipm._problem.cone_scaling import Weight
from jaxipm._problem.data import Problem
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._problem.scaling import Scaler
from jaxipm._settings import settings_for


@dataclass(frozen=True)
class SolveLinearised:
    """The task. Its packed right-hand sides lie along a leading axis, and share one factorisation.

    If the system cannot be solved, the steps are NaN. Those of a problem that was not solved are
    zero, since second derivatives multiply them into the gradients of shared data.
    """

    dtype: np.dtype  # Of the user's data.

    def __call__(self, problem: Problem, extra: tuple[Linearisation, Array]) -> Array:
        at, sides = extra
        posed = Variables._make(jnp.where(at.solved, part, 0) for part in at.variables)
        settings = settings_for(self.dtype, problem.c.dtype)
        tol = jnp.asarray(settings.default_tol, problem.c.dtype)
        scaler = Scaler(problem, settings)
        factors = scaler.resized(scaler.from_data, posed.x)
        if problem.has_cones:
            factors = for_cones(scaler, factors, posed, at.binding, tol)
        # c is no part of this system, so only curvature sets its unit: P's, and the barrier's.
        # A cone's follows its multiplier, and so the costs.
        is_polyhedral = problem.mu is None and not problem.has_cones
        costs = jnp.zeros_like(problem.c) if is_polyhedral else None
        scaled = scaler.scaled(factors, tol, at.ridge, forces=costs)
        scaling = scaled.scaling
        # The system is symmetric, so the same factors scale a right-hand side and unscale a step.
        units = Variables(
            scaling.x, scaling.objective / scaling.equality, scaling.objective / scaling.inequality
        )
        at = at._replace(
            variables=jax.tree.map(jnp.divide, posed, units),
            s_over_z=at.s_over_z * (units.z / scaling.inequality),
        )
        blocks, cones = problem.blocks, problem.blocks.cones
        if cones and at.weight:
            per_rho = cones.split(blocks.of_cones(units.z / scaling.inequality)).t
            at = at._replace(weight=at.weight._replace(rho=at.weight.rho * per_rho))

        def scale(packed: Array) -> Variables:
            side = posed.unpacked(packed)
            return jax.tree.map(lambda f, unit: f * (unit / scaling.objective), side, units)

        def forces() -> Array:
            return check(problem, *posed, None, 0 * tol, tol, settings).z

        given = lax.map(scale, sides)
        if is_polyhedral:
            steps, solved = steps_at_optimum(scaled, at, given)
        elif problem.has_cones:
            steps, solved, used, _ = _steps_with_cones(scaled, at, given, forces)
            at = at._replace(weight=used)
        else:
            steps, solved = Reduced(scaled, at.binding, at.s_over_z).steps(given, at.solved)

        def unscale(both: tuple[Variables, Array]) -> Array:
            step, side = both[0], posed.unpacked(both[1])
            x, y, z = jax.tree.map(
                lambda part, unit: jnp.where(solved, part * unit, jnp.nan), step, units
            )
            if weight := at.weight:
                z = blocks.amended(z, lambda c, z, f: z - sliding_part(c, weight, f), z, side.z)
            packed = Variables(x, y, jnp.where(at.binding, z, -side.z)).packed()
            return jnp.where(at.solved, packed, 0)

        return lax.map(unscale, (steps, sides))

    def result_shapes(self, problem: Problem, extra: tuple[Linearisation, Array]) -> Array:
        return extra[1]


class _Attempt(NamedTuple):
    steps: Variables
    solved: Array
    weight: Weight
    number: Array


def _steps_with_cones(
    problem: ScaledProblem, at: Linearisation, sides: Variables, forces: Callable[[], Array]
) -> _Attempt:
    """If the system cannot be solved, the cones that exert next to no force are softened.

    Without strict complementarity, what is left of a multiplier that should be zero holds its cone
    by rows that are all but dependent. Such a cone must not be left out, since it may be all that
    holds a small variable. `forces` gives the multipliers as the check sees them.
    """
    blocks, cones, weight = problem.blocks, problem.blocks.cones, at.weight
    assert cones is not None
    assert weight is not None
    weight = with_sides_apart(cones, weight, blocks.of_cones(at.variables.z))

    def softer() -> Weight:
        is_idle = cones.split(blocks.of_cones(forces())).t < problem.settings.idle_force
        return softened(cones, weight, is_idle)

    def attempt(last: _Attempt) -> _Attempt:
        tried = lax.cond(last.number > 0, softer, lambda: weight)
        system = Reduced(problem, at.binding, at.s_over_z, tried)
        return _Attempt(*system.steps(sides, at.solved), tried, last.number + 1)

    first = _Attempt(sides, jnp.bool(False), weight, jnp.int32(0))
    return lax.while_loop(lambda last: at.solved & ~last.solved & (last.number < 2), attempt, first)
