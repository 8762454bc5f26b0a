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

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._kkt.choice import setup_kkt
from jaxipm._kkt.cone_rows import ConeRows
from jaxipm._linalg.vectors import Tree, advance, dot, join, select, times
from jaxipm._problem.cone_scaling import Weight
from jaxipm._problem.cones import Cones
from jaxipm._problem.quadratic import Zero
from jaxipm._problem.scaled import ScaledProblem


class Parts(NamedTuple):
    """One vector for the variables, and one for the rows."""

    u: Array
    lam: Array


class Solution(NamedTuple):
    u: Array
    lam: Array
    # Over Δ, and relative to the solution. So it also estimates the solution's relative error.
    residual: Array
    unmet: Array  # The part of the sides that was dropped, as a multiple of what may be.


Norms = tuple[Array | float, Array | float]
ANY_AMOUNT = jnp.inf, jnp.inf


class Solve(Protocol):
    def __call__(
        self, f: Array, g: Array, size: Array | float = 0.0, most_unmet: Norms = ANY_AMOUNT
    ) -> Solution:
        """`size` is the norm of a point that the solution will be added to.

        If more than `most_unmet` of f or of g would be dropped, the passes end at once, with no
        residual. The solution then lies far out along the null vector.
        """


class _Refinement(NamedTuple):
    solution: Parts
    sides: Parts
    left: Parts
    residual: Array
    unmet: Array
    passes: Array
    in_a_row: Array  # Since the last restart.


class ActiveSystem:
    """`diagonals` are Θ and E. `weights` are those of the squares in a norm.

    By default Θ and E are zero, and the weights follow the problem's units and its curvature.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        masks: Parts,
        diagonals: Parts | None = None,
        weights: Parts | None = None,
    ) -> None:
        self.problem, self.kkt, self.settings = problem, setup_kkt(problem), problem.settings
        self.masks = masks
        zero = Parts(*(jnp.zeros_like(mask, problem.c.dtype) for mask in masks))
        self.diagonals = theta, E = diagonals or zero
        # What a column of A is measured by, whatever its curvature.
        self.columns: Array | float = weights.u if weights else 1.0
        W = jnp.maximum(theta + problem.P_sizes, self.columns)
        V = weights.lam if weights else self._row_squares(jnp.where(masks.u, 1 / W, 0)) + E
        self.weights = Parts(W, jnp.where(V > 0, V, 1))
        # Rounding P's entries explains this much curvature.
        self.noise: Array | float = 0.0
        self.reluctance: Array | float = 1.0
        if problem.P_ridge is not None:
            self.noise = self.settings.flat_ridges * problem.P_ridge
            # Along a flat direction Δ decides who moves. In P's own units a variable of little
            # curvature would move far more than the others, so Δ leans towards the user's units.
            squares = problem.scaling.x**2
            self.reluctance = jnp.maximum(squares / squares.mean(), 1)

    def norm(self, u: Array, lam: Array) -> Array:
        return jnp.sqrt(_square(_only(self.masks, Parts(u, lam)), self.weights))

    def blur(self, u: Array) -> Array:
        """The norm of the force that P's rounding explains at u."""
        return self.norm(self.noise * u / self.weights.u, jnp.zeros_like(self.weights.lam))

    def keeps_rows(self, u: Array) -> Array:
        """Whether A u is small beside u itself, or NaN."""
        rows = jnp.where(self.masks.lam, self.problem.A @ u, 0)
        allowed = self.settings.active_set_accuracy * dot(u * u, self.weights.u)
        return ~(dot(rows, rows / self.weights.lam) > allowed)

    def least_entry(self, u: Array) -> Array:
        """The least that a variable which moves adds to `norm`."""
        squares = jnp.where(self.masks.u, u * u * self.weights.u, jnp.inf)
        return jnp.sqrt(squares.min(initial=jnp.inf))

    def solved(
        self, use: Callable[[Solve], tuple[Tree, Array]], blank: Tree, wanted: Array | bool = True
    ) -> tuple[Tree, Array]:
        """The result of `use(solve)`, and whether the residual that it reports is small.

        Refinement is quick only if Δ lies below the least curvature, and below the rows' least
        independence. But rounding limits the product of its two parts. So while the residual stays
        large, the system is factored again with another balance between them.
        """
        settings, ladder = self.settings, self.settings.regularisations

        def attempt(state: tuple[Tree, Array, Array]) -> tuple[Tree, Array, Array]:
            rung, (primal, dual) = state[2], times(jnp.ones_like(self.problem.tol), ladder[0])
            for number, shares in enumerate(ladder[1:], start=1):
                primal, dual = select(rung == number, shares, (primal, dual))
            delta = Parts(primal * self.weights.u * self.reluctance, dual * self.weights.lam)
            result, residual = use(partial(self._solve, self._factor(delta), delta))
            return result, residual <= settings.active_set_accuracy, rung + 1

        result, solved, _ = lax.while_loop(
            lambda state: wanted & ~state[1] & (state[2] < len(ladder)),
            attempt,
            (blank, jnp.bool(False), jnp.int32(0)),
        )
        return result, solved

    def _row_squares(self, per_column: Array) -> Array:
        return self.problem.A.squared() @ per_column

    def _factor(self, delta: Parts) -> Any:
        huge = (self.settings.huge * jnp.maximum(weight, 1) for weight in self.weights)
        theta, E = map(jnp.where, self.masks, advance(self.diagonals, 1, delta), huge)
        return self.kkt.factor(theta, E, jnp.full_like(self.problem.tol, self.settings.rounding))

    def _solve(
        self,
        factor: Any,
        delta: Parts,
        f: Array,
        g: Array,
        size: Array | float = 0.0,
        most_unmet: Norms = ANY_AMOUNT,
    ) -> Solution:
        settings, sides = self.settings, _only(self.masks, Parts(f, g))
        inverse = Parts(*(1 / weight for weight in self.weights))
        over_delta = Parts(*(w / d**2 for w, d in zip(self.weights, delta, strict=True)))
        given, nothing = _square(sides, inverse), jax.tree.map(jnp.zeros_like, sides)

        def improve(state: _Refinement) -> _Refinement:
            change = _only(self.masks, Parts(*self.kkt.solve(factor, *state.left)))
            null = self._null_part(change)
            dropped = Parts(delta.u * null.u, -delta.lam * null.lam)
            solution, sides = advance(state.solution, 1, change), advance(state.sides, -1, dropped)
            left = advance(advance(state.left, -1, self._product(change)), -1, dropped)
            scale = jnp.sqrt(_square(solution, self.weights) + given + size**2)
            of_f, of_g = (dot(part * part, w) for part, w in zip(dropped, inverse, strict=True))
            lost = jnp.sqrt(of_f + of_g)
            unmet = state.unmet + jnp.sqrt(of_f / most_unmet[0] ** 2 + of_g / most_unmet[1] ** 2)

            # The passes so far have gone along the null vector. Unless that is rounding, undo them.
            restart = (lost > settings.null_share * scale) & (unmet <= 1)
            solution, left = select(restart, (nothing, sides), (solution, left))
            residual = jnp.where(restart, jnp.inf, jnp.sqrt(_square(left, over_delta)) / scale)
            residual = jnp.where(unmet > 1, 0, residual)
            in_a_row = jnp.where(restart, 0, state.in_a_row + 1)
            return _Refinement(solution, sides, left, residual, unmet, state.passes + 1, in_a_row)

        def goes_on(state: _Refinement) -> Array:
            in_all, in_a_row = settings.active_set_passes
            within = (state.passes < in_all) & (state.in_a_row < in_a_row)
            return within & (state.residual > settings.active_set_accuracy)

        # Sides that are not finite are no fault of the system's.
        finite, zero, none = jnp.isfinite(given), jnp.zeros_like(given), jnp.int32(0)
        first = jnp.where(finite & (given > 0), jnp.inf, zero)
        start = _Refinement(nothing, sides, sides, first, zero, none, none)
        final = lax.while_loop(goes_on, improve, start)
        u, lam = (jnp.where(finite, part, jnp.nan) for part in final.solution)

        # Rows that are met up to the rounding of the data are met, though λ would go on moving.
        in_rows, in_u = nothing._replace(lam=final.left.lam), nothing._replace(u=final.left.u)
        terms = dot(u * u, self.weights.u) + dot(sides.lam**2, inverse.lam)
        met = _square(in_rows, inverse) < (4 * settings.data_eps) ** 2 * terms
        of_u = jnp.sqrt(_square(in_u, over_delta) / terms)
        residual = jnp.where(met, jnp.minimum(final.residual, of_u), final.residual)
        return Solution(u, lam, residual, final.unmet)

    def _product(self, change: Parts) -> Parts:
        problem, (u, lam), (theta, E) = self.problem, change, self.diagonals
        dual = theta * u + problem.P @ u + problem.A.T @ lam
        return _only(self.masks, Parts(dual, problem.A @ u - E * lam))

    def _null_part(self, change: Parts) -> Parts:
        """Each part of the change if it is a null vector, as far as the data can tell, or zero."""
        problem, settings, (W, V), (u, lam) = self.problem, self.settings, self.weights, change
        theta, E = self.diagonals
        combination, along_u = _only(self.masks, Parts(problem.A.T @ lam, problem.A @ u))
        resistance = dot(u, theta * u + problem.P @ u) + dot(along_u, along_u / V)
        flat = resistance <= dot(u * u, settings.dependence**2 * W + self.noise)
        remainder = dot(combination, combination / self.columns) + dot(lam * lam, E)
        vanishes = remainder <= (settings.row_margin * settings.dependence) ** 2 * dot(lam * lam, V)
        return _only(Parts(flat, vanishes), change)


class ConicSystem(ActiveSystem):
    """In the rows of the cones that bind, E is their `weight`."""

    def __init__(
        self, problem: ScaledProblem, masks: Parts, diagonals: Parts | None, weight: Weight
    ) -> None:
        self.rows, blocks = ConeRows(problem, weight), problem.blocks
        self._given, self._weight = problem, weight
        assert blocks.cones is not None
        theta, E = diagonals or (jnp.zeros_like(mask, problem.c.dtype) for mask in masks)
        moves = self.rows.theta < problem.settings.huge
        super().__init__(
            self.rows.problem,
            masks._replace(u=join(masks.u, moves)),
            Parts(
                join(theta, jnp.where(moves, self.rows.theta, 0)),
                blocks.with_cones(E, weight.diagonal(blocks.cones)),
            ),
        )
        if diagonals is not None and not isinstance(problem.P, Zero):
            # Scaling shrinks the column of a variable that P makes stiff. Rows that only it tells
            # apart would look dependent, and unlike a guess, a derivative has no check after it.
            m, n = problem.A.shape
            squares = problem.A.squared().T @ jnp.full(m, n / m, problem.c.dtype)
            self.columns = self.rows.padded(jnp.where(squares > 0, jnp.minimum(squares, 1), 1), 1)

    def norm(self, u: Array, lam: Array) -> Array:
        return super().norm(self._padded(u), lam)

    def blur(self, u: Array) -> Array:
        return super().blur(self._padded(u))

    def least_entry(self, u: Array) -> Array:
        return super().least_entry(self._padded(u))

    def _row_squares(self, per_column: Array) -> Array:
        """A tangent plane's entries may be no more than the error of its direction, as when a bound
        touches the cone. Measured by themselves alone, they would pass for a constraint. At a tip,
        what is left of the head has no error but the rounding of the data."""
        given, squares = self._given, super()._row_squares(per_column)
        settings, v = given.settings, self._weight.v
        least = jnp.where(self._weight.at_tip, settings.tip_share, settings.tangent_share)

        def floored(cones: Cones, own: Array, terms: Array) -> Array:
            share = least.astype(v.dtype) * cones.dot(v, v)
            return own + cones.joined(share * cones.split(cones.mean(terms)).t, 0)

        terms = given.A.squared() @ per_column[: len(given.c)]
        return given.blocks.amended(squares, floored, squares, terms)

    def _padded(self, u: Array) -> Array:
        return u if len(u) == len(self.masks.u) else self.rows.padded(u)

    def _solve(self, factor: Any, delta: Parts, f: Array, g: Array, *limits: Any) -> Solution:
        u, lam, *rest = super()._solve(factor, delta, *self.rows.sides(f, g), *limits)
        return Solution(*self.rows.solution(u, lam), *rest)


def active_system(
    problem: ScaledProblem, masks: Parts, diagonals: Parts | None, weight: Weight | None
) -> ActiveSystem:
    if weight is None:
        return ActiveSystem(problem, masks, diagonals)
    return ConicSystem(problem, masks, diagonals, weight)


class ActiveSet:
    """The equalities, and the inequalities that are taken to hold with equality.

    A cone that binds does so with all its rows, and with this `weight`.
    """

    def __init__(self, problem: ScaledProblem, active: Array, weight: Weight | None = None) -> None:
        active = problem.blocks.of_heads(active, problem.c.dtype)
        self.problem, self.active = problem, active
        rows, self._on_bound = problem.blocks.total(active)
        self.moves = problem.movable & ~self._on_bound
        self.binds = join(rows, jnp.zeros_like(problem.b, bool)) | problem.is_equality
        self.system = active_system(problem, Parts(self.moves, self.binds), None, weight)

    def on_bounds(self, x: Array) -> Array:
        return jnp.where(self._on_bound, self._limits()[1], x)

    def shortfall(self, x: Array) -> Array:
        return join(self._limits()[0], self.problem.b) - self.problem.A @ x

    def multipliers(self, lam: Array, reduced_costs: Array) -> tuple[Array, Array]:
        """y and z. An active bound takes up its variable's reduced cost."""
        blocks, held = self.problem.blocks, self.active | self.problem.inequalities.equal
        return lam[blocks.rows :], jnp.where(held, blocks.signed(lam, -reduced_costs), 0)

    def _limits(self) -> list[Array]:
        """Of each row and each variable: the lower limit if that is active, or else the upper."""
        blocks = self.problem.blocks
        parts = zip(blocks.split(self.active), blocks.split(self.problem.h), strict=True)
        return [jnp.where(active.lower, -h.lower, h.upper) for active, h in parts]


def _only(masks: Parts, parts: Parts) -> Parts:
    return Parts(jnp.where(masks.u, parts.u, 0), jnp.where(masks.lam, parts.lam, 0))


def _square(parts: Parts, weights: Parts) -> Array:
    return dot(parts.u * parts.u, weights.u) + dot(parts.lam * parts.lam, weights.lam)
