"""Solve the linearised KKT conditions of a solved problem, for any number of right-hand sides.

    Aᵀ dy + Gᵀ dz        = f.x
    A dx                 = f.y
    G dx − (s/z) · dz    = f.z     for the binding pairs; dz = 0 for the others.

At a centre every pair binds. At an optimum the active pairs bind, with s/z = 0; if that system is
singular, its least-squares solution of least norm is taken.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._kkt.choice import setup_kkt
from jaxipm._kkt.refinement import refine
from jaxipm._kkt.regularisation import regularise
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.data import Problem
from jaxipm._problem.scaling import scale
from jaxipm._settings import Settings, settings_for


class Variables(NamedTuple):
    x: Array
    y: Array
    z: Array


class Linearisation(NamedTuple):
    """Where the conditions are linearised."""

    variables: Variables
    binding: Array
    s_over_z: Array
    solved: Array


@dataclass(frozen=True)
class SolveLinearised:
    """The task. Its right-hand sides lie along a leading axis, and share one factorisation."""

    dtype: np.dtype  # Of the user's data.

    def __call__(self, problem: Problem, extra: tuple[Linearisation, Variables]) -> Variables:
        at, sides = extra
        settings = settings_for(self.dtype, problem.c.dtype)
        system = _System(problem, at, settings)

        def attempt(state: tuple[Variables, Array, Array]) -> tuple[Variables, Array, Array]:
            _, _, shift = state
            factor = system.kkt.factor(*system.diagonals, shift)
            steps, sums = lax.map(lambda side: system.solve(factor, side), sides)
            return steps, ~jnp.isfinite(sums.sum()), settings.shift_growth * shift

        first = jnp.asarray(settings.derivative_shift, problem.c.dtype)
        return lax.while_loop(
            lambda state: (
                state[1]
                & (state[2] < first * settings.shift_growth**settings.derivative_factorisations)
            ),
            attempt,
            (jax.tree.map(jnp.zeros_like, sides), at.solved, first),
        )[0]

    def result_shapes(self, problem: Problem, extra: tuple[Linearisation, Variables]) -> Variables:
        return extra[1]


class _System:
    """The conditions in the solver's units, as the KKT system that is left without the bounds."""

    def __init__(self, problem: Problem, at: Linearisation, settings: Settings) -> None:
        self.scaled = scaled = scale(
            problem, jnp.asarray(settings.default_tol, problem.c.dtype), settings
        )
        self.kkt, self.binding, self.at_vertex = setup_kkt(scaled), at.binding, problem.mu is None
        blocks, units = scaled.blocks, scaled.scaling

        s_over_z = at.s_over_z * (units.objective / units.inequality**2)
        rows, lower, upper = blocks.split(jnp.where(at.binding, s_over_z, 0))
        binds_row, binds_lower, binds_upper = blocks.split(at.binding)
        self.binds = join(binds_row, jnp.ones_like(problem.b_eq, bool))
        self.E = join(rows, jnp.zeros_like(problem.b_eq))

        # Two bounds on one variable act like two springs, and share its load.
        both = binds_lower & binds_upper & (lower + upper > 0)
        self.stiffness = jnp.where(both, 1 / (lower + upper), 0)
        self.lower_share = jnp.where(both, upper * self.stiffness, binds_lower)
        self.upper_share = jnp.where(both, lower * self.stiffness, binds_upper & ~binds_lower)
        inverse = lower * self.lower_share + jnp.where(binds_lower, 0, upper)
        theta = jnp.where(binds_lower | binds_upper, 1 / inverse, jnp.zeros_like(problem.c))
        self.moves = theta < settings.huge
        self.theta = jnp.where(self.moves, theta, 0)

        if self.at_vertex:
            # With Θ = 1 and E ≈ 0 the system applies the basis's pseudo-inverse, or its transpose.
            theta, E = jnp.ones_like(theta), jnp.full_like(self.E, settings.eps**1.25)
        else:
            x, y, z = at.variables
            lam = join((z * units.inequality)[: blocks.rows], y * units.equality) / units.objective
            mu = 1 / largest(units.objective / problem.centre)
            theta, E = regularise(self.kkt, (self.theta, self.E), (x / units.x, lam), mu, settings)
        self.diagonals = (
            jnp.where(self.moves, theta, settings.huge),
            jnp.where(self.binds, E, settings.huge),
        )

    def solve(self, factor: Any, side: Variables) -> tuple[Variables, Array]:
        """The step, and a sum that is NaN if the factorisation broke down."""
        A, blocks, units = self.scaled.A, self.scaled.blocks, self.scaled.scaling
        f = side.x * (units.x / units.objective)
        rows, lower, upper = blocks.split(side.z / units.inequality)
        anchor = self.upper_share * upper - self.lower_share * lower + jnp.zeros_like(f)
        u, lam = self._refined(factor, f, join(rows, side.y / units.equality) - A @ anchor)

        load, squeeze = f - A.T @ lam, self.stiffness * (lower + upper)
        dz_rows, dy = jnp.split(lam, [blocks.rows])
        dz = blocks.stack(
            dz_rows, -squeeze - self.lower_share * load, -squeeze + self.upper_share * load
        )
        step = Variables(
            x=(anchor + u) * units.x,
            y=dy * (units.objective / units.equality),
            z=jnp.where(self.binding, dz * (units.objective / units.inequality), -side.z),
        )
        return step, u.sum() + lam.sum()

    def _refined(self, factor: Any, f: Array, g: Array) -> tuple[Array, Array]:
        A, settings = self.scaled.A, self.scaled.settings

        def restricted(u: Array, lam: Array) -> tuple[Array, Array]:
            return jnp.where(self.moves, u, 0), jnp.where(self.binds, lam, 0)

        def apply(solution: tuple[Array, Array]) -> Array:
            u, lam = solution
            return join(*restricted(self.theta * u + A.T @ lam, A @ u - self.E * lam))

        def approximate(residual: Array) -> tuple[Array, Array]:
            f, g = jnp.split(residual, [A.shape[1]])
            if not self.at_vertex:
                return restricted(*self.kkt.solve(factor, f, g))
            u, _ = self.kkt.solve(factor, jnp.zeros_like(f), g)
            return restricted(u, self.kkt.solve(factor, f, jnp.zeros_like(g))[1])

        rhs = join(*restricted(f, g))
        target = settings.eps**1.5 * dot(rhs, rhs)
        return refine(apply, approximate, rhs, approximate(rhs), target, settings)
