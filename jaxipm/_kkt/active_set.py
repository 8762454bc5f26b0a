"""The KKT system of an active set, solved to rounding. It may be singular.

    ⎡ P + Θ   Aᵀ ⎤ ⎡ u ⎤   ⎡ f ⎤
    ⎣ A      −E  ⎦ ⎣ λ ⎦ = ⎣ g ⎦       for the variables that move and the rows that bind.

Exact steps, vertices, certificates and derivatives all solve it here. Θ and E may be zero, so the
factor is of a matrix with larger diagonals, and iterative refinement removes the difference Δ.
It cannot along a null vector: a flat direction, or a combination of rows that vanishes. There each
pass returns the same correction, Δ⁻¹ times the part of the sides that no solution meets. That part
is dropped, which leaves the least-squares solution of least norm.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._kkt.choice import setup_kkt
from jaxipm._linalg.vectors import Tree, advance, dot, join, select, times
from jaxipm._problem.scaled import ScaledProblem


class Pair(NamedTuple):
    """One vector for the variables, and one for the rows."""

    u: Array
    lam: Array


class Solution(NamedTuple):
    u: Array
    lam: Array
    # Over Δ, and relative to the solution. So it also estimates the solution's relative error.
    residual: Array
    unmet: Array  # The norm of the part of the sides that was dropped.


class Solve(Protocol):
    def __call__(
        self, f: Array, g: Array, size: Array | float = 0.0, most_unmet: Array | float = jnp.inf
    ) -> Solution:
        """`size` is the norm of a point that the solution will be added to.

        If more than `most_unmet` would be dropped, the passes end at once, with no residual. The
        solution then lies far out along the null vector.
        """


class _Refinement(NamedTuple):
    solution: Pair
    sides: Pair
    left: Pair
    residual: Array
    unmet: Array
    passes: Array
    in_a_row: Array


class ActiveSystem:
    """`columns` and `rows` weigh the norms, as squares. By default the problem's units do."""

    def __init__(
        self,
        problem: ScaledProblem,
        moves: Array,
        binds: Array,
        theta: Array | float = 0.0,
        E: Array | float = 0.0,
        columns: Array | float = 1.0,
        rows: Array | None = None,
    ) -> None:
        self.problem, self.kkt, self.settings = problem, setup_kkt(problem), problem.settings
        self.masks, self.theta, self.E, self.columns = Pair(moves, binds), theta, E, columns
        curvature = theta + (jnp.zeros_like(problem.c) if problem.P is None else problem.P_sizes)
        W = jnp.maximum(curvature, columns)
        if rows is None:
            rows = problem.A.squared() @ jnp.where(moves, 1 / W, 0) + E
        self.metric = Pair(W, jnp.where(rows > 0, rows, 1))
        # Rounding P's entries explains this much curvature.
        self.noise = 0.0 if problem.P_ridge is None else self.settings.flat_ridges * problem.P_ridge

    def norm(self, u: Array, lam: Array) -> Array:
        return jnp.sqrt(_square(self._masked(Pair(u, lam)), self.metric))

    def solved(
        self, use: Callable[[Solve], tuple[Tree, Array]], blank: Tree, wanted: Array | bool = True
    ) -> tuple[Tree, Array]:
        """The result of `use(solve)`, and whether the residual that it reports is small.

        Refinement is quick only if Δ lies below the least curvature, and below the rows' least
        independence. But rounding limits the product of its two parts. So while the residual stays
        large, the system is factored again with another balance between them.
        """
        ladder, accuracy = self.settings.regularisations, self.settings.active_set_accuracy

        def attempt(state: tuple[Tree, Array, Array]) -> tuple[Tree, Array, Array]:
            rung, one = state[2], jnp.ones_like(self.problem.tol)
            primal, dual = times(one, ladder[0])
            for number, shares in enumerate(ladder[1:], start=1):
                primal, dual = select(rung == number, shares, (primal, dual))
            # Noise must lie far below Δ to pass for flat, and weak curvature far above.
            noise = jnp.where(rung == 0, self.settings.flat_margin, 0) * self.noise
            delta = Pair(primal * self.metric.u + noise, dual * self.metric.lam)
            result, residual = use(partial(self._solve, self._factor(delta), delta))
            return result, residual <= accuracy, rung + 1

        result, solved, _ = lax.while_loop(
            lambda state: wanted & ~state[1] & (state[2] < len(ladder)),
            attempt,
            (blank, jnp.bool(False), jnp.int32(0)),
        )
        return result, solved

    def _factor(self, delta: Pair) -> Any:
        diagonals = self.theta + delta.u, self.E + delta.lam
        huge = (self.settings.huge * jnp.maximum(weight, 1) for weight in self.metric)
        theta, E = map(jnp.where, self.masks, diagonals, huge)
        return self.kkt.factor(theta, E, jnp.full_like(self.problem.tol, self.settings.rounding))

    def _solve(
        self,
        factor: Any,
        delta: Pair,
        f: Array,
        g: Array,
        size: Array | float = 0.0,
        most_unmet: Array | float = jnp.inf,
    ) -> Solution:
        settings, sides = self.settings, self._masked(Pair(f, g))
        inverse = Pair(*(1 / weight for weight in self.metric))
        over_delta = Pair(*(w / d**2 for w, d in zip(self.metric, delta, strict=True)))
        given, nothing = _square(sides, inverse), Pair(jnp.zeros_like(f), jnp.zeros_like(g))

        def improve(state: _Refinement) -> _Refinement:
            change = self._masked(Pair(*self.kkt.solve(factor, *state.left)))
            of_u, of_lam, null = self._effects(change)
            dropped = Pair(
                jnp.where(null.u, delta.u * change.u, 0),
                jnp.where(null.lam, -delta.lam * change.lam, 0),
            )
            solution, sides = advance(state.solution, 1, change), advance(state.sides, -1, dropped)
            left = advance(advance(advance(state.left, -1, of_u), -1, of_lam), -1, dropped)
            scale = jnp.sqrt(_square(solution, self.metric) + given + size**2)
            lost = jnp.sqrt(_square(dropped, inverse))
            unmet = state.unmet + lost

            # The passes so far have gone along the null vector. Unless that is rounding, undo them.
            restart = (lost > settings.null_roundings * settings.rounding * scale) & (unmet <= most_unmet)
            solution, left = select(restart, (nothing, sides), (solution, left))
            residual = jnp.where(restart, jnp.inf, jnp.sqrt(_square(left, over_delta)) / scale)
            residual = jnp.where(unmet > most_unmet, 0, residual)
            in_a_row = jnp.where(restart, 0, state.in_a_row + 1)
            return _Refinement(solution, sides, left, residual, unmet, state.passes + 1, in_a_row)

        def goes_on(state: _Refinement) -> Array:
            in_all, in_a_row = settings.active_set_passes
            within = (state.passes < in_all) & (state.in_a_row < in_a_row)
            return within & (state.residual > settings.active_set_accuracy)

        zero = jnp.int32(0)
        # Sides that are not finite are no fault of the system's.
        finite = jnp.isfinite(given)
        first = jnp.where(finite & (given > 0), jnp.inf, jnp.zeros_like(given))
        start = _Refinement(nothing, sides, sides, first, jnp.zeros_like(given), zero, zero)
        final = lax.while_loop(goes_on, improve, start)
        u, lam = (jnp.where(finite, part, jnp.nan) for part in final.solution)
        return Solution(u, lam, final.residual, final.unmet)

    def _effects(self, change: Pair) -> tuple[Pair, Pair, Pair]:
        """The matrix times each part of `change`, and whether each is a null vector."""
        problem, (u, lam), (W, V) = self.problem, change, self.metric
        of_u = self._masked(Pair(self.theta * u + problem.curvature(u), problem.A @ u))
        of_lam = self._masked(Pair(problem.A.T @ lam, -self.E * lam))
        least = self.settings.dependence**2
        flat = dot(u, of_u.u) + dot(of_u.lam, of_u.lam / V) <= dot(u * u, least * W + self.noise)
        vanishing = dot(of_lam.u, of_lam.u / self.columns) - dot(lam, of_lam.lam)
        return of_u, of_lam, Pair(flat, vanishing <= least * dot(lam * lam, V))

    def _masked(self, pair: Pair) -> Pair:
        return Pair(*(jnp.where(mask, part, 0) for mask, part in zip(self.masks, pair, strict=True)))


class ActiveSet:
    """The equalities, and the inequalities that are taken to hold with equality."""

    def __init__(self, problem: ScaledProblem, active: Array) -> None:
        self.problem, self.active = problem, active
        rows, self.lower, self.upper = problem.blocks.split(active, absent=False)
        self.moves = problem.movable & ~self.lower & ~self.upper
        self.binds = join(rows, jnp.ones_like(problem.b, bool))
        self.system = ActiveSystem(problem, self.moves, self.binds)

    def on_bounds(self, x: Array) -> Array:
        _, minus_lower, upper = self.problem.blocks.split(self.problem.h)
        return jnp.where(self.lower, -minus_lower, jnp.where(self.upper, upper, x))

    def shortfall(self, x: Array) -> Array:
        problem = self.problem
        return join(problem.h[: problem.blocks.rows], problem.b) - problem.A @ x

    def multipliers(self, lam: Array, reduced_costs: Array) -> tuple[Array, Array]:
        """y and z. An active bound takes up its variable's reduced cost."""
        rows, y = jnp.split(lam, [self.problem.blocks.rows])
        z = self.problem.blocks.stack(rows, reduced_costs, -reduced_costs)
        return y, jnp.where(self.active, z, 0)


def _square(pair: Pair, weights: Pair) -> Array:
    return dot(pair.u * pair.u, weights.u) + dot(pair.lam * pair.lam, weights.lam)
