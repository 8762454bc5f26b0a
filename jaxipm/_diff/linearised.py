"""Solve the linearised KKT conditions of a solved problem, for any number of right-hand sides.

    P dx + Aᵀdy + Gᵀdz   = f.x
    A dx                 = f.y
    G dx − (s/z) · dz    = f.z     for the binding pairs; dz = −f.z for the others.

At a centre every pair binds. At an optimum the active pairs bind, with s/z = 0.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxipm._diff.at_optimum import steps_at_optimum
from jaxipm._diff.reduced import Reduced
from jaxipm._diff.variables import Linearisation, Variables
from jaxipm._problem.data import Problem
from jaxipm._problem.scaling import Scaler
from jaxipm._settings import settings_for


@dataclass(frozen=True)
class SolveLinearised:
    """The task. Its right-hand sides lie along a leading axis, and share one factorisation.

    If the system cannot be solved, the steps are NaN.
    """

    dtype: np.dtype  # Of the user's data.

    def __call__(self, problem: Problem, extra: tuple[Linearisation, Variables]) -> Variables:
        at, sides = extra
        settings = settings_for(self.dtype, problem.c.dtype)
        tol = jnp.asarray(settings.default_tol, problem.c.dtype)
        scaler = Scaler(problem, settings)
        factors = scaler.resized(scaler.from_data, at.variables.x)
        # c is no part of this system, so only curvature sets its unit: P's, and the barrier's.
        forces = jnp.zeros_like(problem.c) if problem.mu is None else None
        scaled = scaler.scaled(factors, tol, at.ridge, forces=forces)
        scaling = scaled.scaling
        # The system is symmetric, so the same factors scale a right-hand side and unscale a step.
        units = Variables(
            scaling.x, scaling.objective / scaling.equality, scaling.objective / scaling.inequality
        )
        at = at._replace(
            variables=jax.tree.map(jnp.divide, at.variables, units),
            s_over_z=at.s_over_z * (units.z / scaling.inequality),
        )

        def scale(side: Variables) -> Variables:
            return jax.tree.map(lambda f, unit: f * (unit / scaling.objective), side, units)

        given = lax.map(scale, sides)
        if problem.mu is None:
            steps, solved = steps_at_optimum(scaled, at, given)
        else:
            steps, solved = Reduced(scaled, at.binding, at.s_over_z).steps(given, at.solved)

        def unscale(both: tuple[Variables, Variables]) -> Variables:
            step, side = both
            x, y, z = jax.tree.map(
                lambda part, unit: jnp.where(solved, part * unit, jnp.nan), step, units
            )
            return Variables(x, y, jnp.where(at.binding, z, -side.z))

        return lax.map(unscale, (steps, sides))

    def result_shapes(self, problem: Problem, extra: tuple[Linearisation, Variables]) -> Variables:
        return extra[1]
