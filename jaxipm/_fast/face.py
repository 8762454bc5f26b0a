"""Go from an iterate to the optimal face, exactly.

Each variable and each row has a value v and a multiplier d, as in `_pivots`. If it is *held* at a
limit, v is given and d is solved for, and otherwise d is zero and v is solved for. One solve so
projects the iterate onto the face that its active set names (Mehrotra and Ye). That needs no basis:
what is not unique moves as little as it can, and stays inside its face.

If the set is wrong, the straight line to that projection crosses a limit or a sign. There the one
that blocks is held or released, and the line turns. These are the pivots of a parametric simplex
method, and each is an update of the one factor.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._fast.path import surplus
from jaxipm._ipm.embedding import Iterate
from jaxipm._kkt.choice import setup_kkt
from jaxipm._linalg.etas import exchange
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.vectors import advance, join, largest
from jaxipm._pivots.bounded import Point
from jaxipm._problem.blocks import Sides
from jaxipm._problem.powers import roughly_argmax
from jaxipm._problem.scaled import ScaledProblem


class _Line(NamedTuple):
    start: Point  # Within the limits, and with the right signs.
    end: Point
    held: Array
    blocker: Array  # The first that is in the way. Past the last, none is.
    etas: Any
    pivots: Array
    solves: Array
    change: Array  # Of the end, by the last solve for it.


def on_optimal_face(
    problem: ScaledProblem, point: Iterate, active: Array, unclear: Array, wanted: Array
) -> tuple[Iterate, Array]:
    """Also returns whether it was reached. So many of the `active` pairs are `unclear`."""
    face, blocks = _Face(problem, point, active, unclear), problem.blocks
    line = lax.while_loop(lambda line: wanted & face.needs_solve(line), face.solve, face.first)
    (x, rows), (of_x, of_rows) = map(face.split, line.end)
    s = problem.inequalities.slacks(problem.h - blocks.signed(rows, x))
    z = problem.inequalities.projected(-blocks.signed(of_rows, of_x))
    reached = face.is_settled(line) & ~face.is_blocked(line)
    return point._replace(x=x, y=-of_rows[blocks.rows :], s=s, z=z), reached


class _Face:
    def __init__(
        self, problem: ScaledProblem, point: Iterate, active: Array, unclear: Array
    ) -> None:
        self.problem, self.settings = problem, (settings := problem.settings)
        self.fixed = fixed = join(~problem.movable, problem.is_equality)
        value = join(jnp.zeros_like(problem.c), problem.h[: problem.blocks.rows], problem.b)
        h, s = (self._sides(v, problem.present, jnp.inf) for v in (problem.h, point.s))
        self.lower, self.upper = (
            jnp.where(fixed, value, 0 - h.lower),
            jnp.where(fixed, value, h.upper),
        )
        self.index = jnp.arange(len(fixed), dtype=f"int{jnp.finfo(value.dtype).bits}")

        # A row's slack is positive, where its value at x may still violate the limit.
        inside = jnp.where(s.lower < s.upper, self.lower + s.lower, self.upper - s.upper)
        v = jnp.where(fixed, value, join(point.x, self.split(inside)[1]))
        of_rows, of_x = problem.blocks.net(point.z)
        d = -join(jnp.broadcast_to(of_x, point.x.shape), of_rows, point.y)
        at = self._sides(active, problem.present, False)
        self.held = held = fixed | at.lower | at.upper
        limit = jnp.where(at.lower, self.lower, self.upper)
        end = Point(jnp.where(held, limit, v), jnp.where(held, d, 0))

        # At a degenerate vertex, pivots would only find one basis of many.
        near_basis = surplus(problem, active) <= unclear + settings.misread_pairs
        order = 0 if isinstance(problem.A, Sparse) else min(problem.A.shape)
        most = settings.face_pivots + int(settings.face_pivots_per_row * order)
        self.most_pivots = jnp.where(near_basis, jnp.int32(most), 0)
        self.file = problem.A.routines.eta_file(most, v)
        self.kkt, (of_x, of_rows) = setup_kkt(problem), self.split(held)
        theta = jnp.where(of_x, settings.huge, settings.face_regularisation)
        E = jnp.where(of_rows, settings.face_regularisation, settings.huge)
        self.factor = self.kkt.factor(theta, E, jnp.full_like(problem.tol, settings.rounding))

        zero, none = jnp.int32(0), jnp.asarray(len(held), self.index.dtype)
        unknown = jnp.full_like(problem.tol, jnp.inf)
        self.first = _Line(Point(v, d), end, held, none, self.file.empty(), zero, zero, unknown)

    def split(self, vector: Array) -> list[Array]:
        """The variables' part and the rows'."""
        return jnp.split(vector, [len(self.problem.c)])

    def is_blocked(self, line: _Line) -> Array:
        return line.blocker < len(self.index)

    def is_settled(self, line: _Line) -> Array:
        return line.change <= self.settings.face_accuracy

    def needs_solve(self, line: _Line) -> Array:
        within = line.solves < self.settings.face_solves
        return within & ~self.is_settled(line) & ~self.is_blocked(line)

    def solve(self, line: _Line) -> _Line:
        """Solve for the end anew, which undoes the regularisation, and then pivot."""
        problem, held = self.problem, line.held
        (x, _), (_, of_rows) = map(self.split, line.end)
        v = join(x, problem.A @ x)
        d = join(problem.c + problem.P @ x - problem.A.T @ of_rows, of_rows)
        change = self._response(line, jnp.where(held, line.end.v - v, -d))
        end = Point(jnp.where(held, line.end.v, v + change), jnp.where(held, d + change, 0))
        line = line._replace(end=end, solves=line.solves + 1, change=largest(jnp.abs(change)))
        return lax.while_loop(
            lambda line: self.is_blocked(line) & (line.pivots < self.most_pivots),
            self._pivot,
            self._with_blocker(line),
        )

    def _pivot(self, line: _Line) -> _Line:
        """Start where the blocker is met. Then free its other half, so that it goes no further."""
        start, (v, d), held, blocker, *_ = line
        here = (self.index == blocker) & ~self.fixed
        unit, limit = here.astype(v.dtype), jnp.clip(v, self.lower, self.upper)
        column = self._response(line, unit)
        excess, way, pivot = (
            jnp.where(here, value, 0).sum()
            for value in (jnp.where(held, d, v - limit), self._way(line), column)
        )
        step = Point(jnp.where(held, unit, column), jnp.where(held, column, unit))
        (v, d), held = advance(line.end, -excess / pivot, step), held ^ here
        turned = line._replace(
            start=advance(start, 1 - excess / way, advance(line.end, -1, start)),
            end=Point(jnp.where(here & held, limit, v), jnp.where(held, d, 0)),
            held=held,
            etas=self.file.appended(
                line.etas, exchange(column, here, pivot), blocker, jnp.bool(True)
            ),
            pivots=line.pivots + 1,
            change=jnp.full_like(pivot, jnp.inf),
        )
        return self._with_blocker(turned)

    def _response(self, line: _Line, given: Array) -> Array:
        """The change of what is solved for, from this change of what is given."""
        problem, huge, exchanged = self.problem, self.settings.huge, line.held ^ self.held
        (f, g), (of_x, of_rows) = map(self.split, (jnp.where(exchanged, 0, given), self.held))
        # Against a huge diagonal, a huge side sets its unknown.
        sides = jnp.where(of_x, huge * f, f), jnp.where(of_rows, g, huge * g)
        u, lam = self.kkt.solve(self.factor, *sides)
        forces, rows = problem.P @ u + problem.A.T @ lam, problem.A @ u
        response = join(jnp.where(of_x, forces, u), jnp.where(of_rows, -lam, rows))
        return self.file.apply(line.etas, response - jnp.where(exchanged, given, 0))

    def _with_blocker(self, line: _Line) -> _Line:
        """The ratio test, by the share of the line that lies beyond each limit."""
        v, d = line.end
        beyond = jnp.maximum(self.lower - v, v - self.upper)
        excess = jnp.where(line.held, jnp.where(v > self.lower, d, -d), beyond)
        shares = jnp.where(~self.fixed & (excess > 0), excess / jnp.abs(self._way(line)), 0)
        return line._replace(blocker=roughly_argmax(shares, self.index))

    @staticmethod
    def _way(line: _Line) -> Array:
        v, d = advance(line.end, -1, line.start)
        return jnp.where(line.held, d, v)

    def _sides(self, values: Array, present: Array, absent: float) -> Sides:
        """From a value for each pair, those of each variable's and each row's two limits."""
        blocks, c, b = self.problem.blocks, self.problem.c, self.problem.b
        rows, bounds = blocks.split(jnp.where(present, values, absent), absent)
        none = jnp.full(len(b), absent, values.dtype)
        return Sides._make(
            join(jnp.broadcast_to(of_x, len(c)), jnp.broadcast_to(of_rows, blocks.rows), none)
            for of_x, of_rows in zip(bounds, rows, strict=True)
        )
