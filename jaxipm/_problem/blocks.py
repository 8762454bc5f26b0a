"""The matrix G = [A_ub; −A_ub; −I; I], without the blocks that a problem lacks.

Each inequality limits one row of A_ub or one variable, from above or from below. A vector for
the *rows* may go on with those of A_eq, and one for the *columns* has an entry for each variable.
The rows of any cones count as the last rows of A_ub, and have no lower limits.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.vectors import join
from jaxipm._problem.cones import Cones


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
    cones: Cones | None = None

    @property
    def is_row(self) -> Array:
        return self.spread(True, False)

    def stack(self, rows: Sides, bounds: Sides) -> Array:
        """A scalar stands for a whole block."""
        parts = zip((rows.upper, rows.lower, bounds.lower, bounds.upper), self[:4], strict=True)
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

    def of_cones(self, vector: Array) -> Array:
        """Their part of a vector for the inequalities, or for the rows."""
        return vector[self.rows - (self.cones.rows if self.cones else 0) : self.rows]

    def with_cones(self, vector: Array, values: ArrayLike) -> Array:
        """The vector with these values in the cones' part."""
        if self.cones is None:
            return vector
        values = jnp.broadcast_to(jnp.asarray(values, vector.dtype), self.cones.rows)
        return join(vector[: self.rows - self.cones.rows], values, vector[self.rows :])

    def amended(self, vector: Array, function: Callable[..., Array], *arguments: Array) -> Array:
        """The same with `function(cones, *parts)`, for the cones' parts of the arguments.

        Without arguments, the function gets the vector's own part.
        """
        if self.cones is None:
            return vector
        parts = map(self.of_cones, arguments or [vector])
        return self.with_cones(vector, function(self.cones, *parts))

    def diagonal(self, values: Array) -> Array:
        """Each value times its pair's identity: zero in the cones' tails."""
        return self.amended(values, lambda cones, v: jnp.where(cones.is_head(v.dtype), v, 0))

    def of_heads(self, mask: Array, real: DTypeLike) -> Array:
        """Each cone's head decides for its tail."""
        return self.amended(
            mask, lambda cones, mask: cones.spread(cones.split(mask.astype(real)).t) > 0
        )

    def of_any_rows(self, mask: Array, real: DTypeLike) -> Array:
        """Any row of a cone decides for all of them."""
        return self.amended(mask, lambda cones, mask: cones.mean(mask.astype(real)) > 0)

    def slack_eigenvalues(self, s: Array) -> Array:
        """With `multiplier_eigenvalues`, a cone passes for two linear inequalities.

        The pair in its head's place is active on its boundary, and both are at its tip.
        """
        return self.amended(s, lambda cones, s: cones.eigenvalues(s, head=-1))

    def multiplier_eigenvalues(self, z: Array) -> Array:
        return self.amended(z, lambda cones, z: cones.eigenvalues(z, head=1))

    def _of_A_ub(self, rows: ArrayLike) -> Array:
        rows = jnp.asarray(rows)
        return rows[: self.rows] if rows.ndim else rows
