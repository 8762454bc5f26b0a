"""The matrix G = [A_ub; −A_ub; −I; I], without the blocks that a problem lacks.

Each inequality limits one row of A_ub or one variable, from above or from below. A vector for
the *rows* may go on with those of A_eq, and one for the *columns* has an entry for each variable.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.vectors import join


class Sides(NamedTuple):
    """For the upper and the lower limits of the rows, or of the variables."""

    upper: Array
    lower: Array


class Blocks(NamedTuple):
    """The length of each block."""

    rows: int
    lower_rows: int
    lower: int
    upper: int

    @property
    def is_row(self) -> Array:
        return self.spread(True, False)

    def stack(self, rows: Sides, bounds: Sides) -> Array:
        """A scalar stands for a whole block."""
        parts = zip((rows.upper, rows.lower, bounds.lower, bounds.upper), self, strict=True)
        filled = [jnp.broadcast_to(part, size) for part, size in parts if size]
        return join(*filled) if filled else jnp.zeros(0, jnp.result_type(*rows, *bounds))

    def split(self, stacked: Array, absent: float = 0) -> tuple[Sides, Sides]:
        """A block that the problem lacks is the scalar `absent`."""
        rows, *others = jnp.split(stacked, [self.rows, sum(self[:2]), sum(self[:3])])
        nothing = jnp.asarray(absent, stacked.dtype)
        lower_rows, lower, upper = (part if len(part) else nothing for part in others)
        return Sides(rows, lower_rows), Sides(upper, lower)

    def spread(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """For each inequality, the value of its row or its variable."""
        rows, columns = self._of_A_ub(rows), jnp.asarray(columns)
        return self.stack(Sides(rows, rows), Sides(columns, columns))

    def signed(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """The same, negated for a lower limit. From A x and x, that is G x."""
        rows, columns = self._of_A_ub(rows), jnp.asarray(columns)
        return self.stack(Sides(rows, -rows), Sides(columns, -columns))

    def total(self, stacked: Array) -> tuple[Array, Array]:
        """For each row and each variable, the sum over its sides. For masks, that is either."""
        rows, bounds = self.split(stacked)
        return rows.lower + rows.upper, bounds.lower + bounds.upper

    def net(self, stacked: Array) -> tuple[Array, Array]:
        """For each row and each variable, the upper side less the lower."""
        rows, bounds = self.split(stacked)
        return -rows.lower + rows.upper, -bounds.lower + bounds.upper

    def opposite(self, stacked: Array, absent: float) -> Array:
        """For each inequality, the value of the other side."""
        return self.stack(*(Sides(*sides[::-1]) for sides in self.split(stacked, absent)))

    def multipliers(self, y: Array, z: Array) -> Array:
        """λ, with one entry for each row of A."""
        return join(self.net(z)[0], y)

    def apply(self, A: Matrix, x: Array) -> tuple[Array, Array]:
        """A_eq x and G x, where A is A_ub above A_eq."""
        rows = A @ x
        return rows[self.rows :], self.signed(rows, x)

    def adjoint(self, A: Matrix, y: Array, z: Array) -> Array:
        """A_eqᵀy + Gᵀz."""
        rows, columns = self.net(z)
        return A.T @ join(rows, y) + columns

    def _of_A_ub(self, rows: ArrayLike) -> Array:
        rows = jnp.asarray(rows)
        return rows[: self.rows] if rows.ndim else rows
