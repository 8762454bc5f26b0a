"""Eliminate the inequalities from a linear system, which leaves one equation for each row.

The bounds become the diagonal Θ of the KKT system, and the rows' limits its diagonal E.
"""

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.vectors import largest
from jaxipm._problem.blocks import Blocks, Sides
from jaxipm._problem.cone_scaling import NesterovTodd, Weight


class _Merged:
    """The two limits of a row or a variable t, with e = s/z, as one equation:

        dt − e₊ dz₊ = g₊   and   −dt − e₋ dz₋ = g₋    give    dt − e λ = g,  λ = dz₊ − dz₋.

    Nothing is divided by an e that may be zero. Where a side does not bind, its e and g are zero.
    """

    def __init__(self, binds: Sides, e: Sides) -> None:
        both = binds.upper & binds.lower & (e.upper + e.lower > 0)
        self.binds = binds.upper | binds.lower
        self.coupling = jnp.where(both, 1 / (e.upper + e.lower), 0)
        self.shares = Sides(
            jnp.where(both, e.lower * self.coupling, ~binds.lower),
            jnp.where(both, e.upper * self.coupling, binds.lower),
        )
        self.e = jnp.where(binds.lower, e.lower * self.shares.lower, e.upper)

    def side(self, g: Sides) -> Array:
        return self.shares.upper * g.upper - self.shares.lower * g.lower

    def multipliers(self, lam: Array, g: Sides) -> Sides:
        common = self.coupling * (g.upper + g.lower)
        return Sides(self.shares.upper * lam - common, -self.shares.lower * lam - common)


class AtIterate:
    """G dx + ds = r and z·ds + s·dz = r_c, at an interior point."""

    weight: Weight | None = None  # Of any cones.

    def __init__(self, blocks: Blocks, present: Array, posed: Array, s: Array, z: Array) -> None:
        self._blocks, self._present, self._posed, self._s, self._z = blocks, present, posed, s, z
        inverse = jnp.where(present, 1 / (s * z), 0)
        self._inverse_s, self._inverse_z = z * inverse, s * inverse
        self._rows = _Merged(blocks.split(posed)[0], blocks.split(s * self._inverse_z)[0])

    def products(self, s: Array, z: Array) -> Array:
        """Of the iterate, of a point near it, or of a step."""
        return s * z

    def diagonals(self, huge: float) -> tuple[Array, Array]:
        """Θ, and E for the rows of A_ub. That of a row without limits is `huge`."""
        _, theta = self._blocks.total(self._z * self._inverse_s)
        return theta, jnp.where(self._rows.binds, self._rows.e, huge)

    def reduced(self, r: Array, r_c: Array) -> tuple[Array, Array]:
        """What is added to the dual equations' side, and the side of the rows of A_ub."""
        _, f = self._blocks.net((r_c - self._z * r) * self._inverse_s)
        return -f, self._rows.side(self._of_rows(r, r_c))

    def restored(self, r: Array, r_c: Array, dx: Array, lam: Array) -> tuple[Array, Array]:
        """ds and dz. A row's follow from its λ, and a bound's from dx."""
        blocks = self._blocks
        is_row, zero = blocks.is_row, jnp.zeros((), dx.dtype)
        dz = blocks.stack(self._rows.multipliers(lam, self._of_rows(r, r_c)), Sides(zero, zero))
        dz = jnp.where(self._posed, dz, 0)
        # As a sum, a bound's ds lets a kernel see that in standard form it is dx.
        ds = jnp.where(is_row, (r_c - self._s * dz) * self._inverse_z, r + blocks.signed(0, -dx))
        ds = jnp.where(is_row | self._present, ds, 0)
        return ds, jnp.where(is_row, dz, (r_c - self._z * ds) * self._inverse_s)

    def inverse_max_step(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        """The inverse of the primal and of the dual step length that meets the boundary."""
        return largest(-ds * self._inverse_s), largest(-dz * self._inverse_z)

    def _of_rows(self, r: Array, r_c: Array) -> Sides:
        return self._blocks.split(r - r_c * self._inverse_z)[0]


class AtIterateWithCones(AtIterate):
    """To the linear inequalities' formulas, the cones' rows pass for absent ones."""

    def __init__(self, blocks: Blocks, present: Array, posed: Array, s: Array, z: Array) -> None:
        resting = map(blocks.with_cones, (present, posed, s, z), (False, False, 1, 0))
        super().__init__(blocks, *resting)
        assert blocks.cones is not None
        self._limited, s, z = map(blocks.of_cones, (present, s, z))
        self._scaling = NesterovTodd(blocks.cones, s, jnp.where(self._limited, z, s))
        self.weight = self._scaling.weight

    def products(self, s: Array, z: Array) -> Array:
        return self._blocks.amended(s * z, lambda _, s, z: self._scaling.products(s, z), s, z)

    def diagonals(self, huge: float) -> tuple[Array, Array]:
        (theta, E), scaling = super().diagonals(huge), self._scaling
        of_cones = jnp.where(self._limited, scaling.weight.diagonal(scaling.cones), huge)
        return theta, self._blocks.with_cones(E, of_cones)

    def reduced(self, r: Array, r_c: Array) -> tuple[Array, Array]:
        f, g = super().reduced(r, r_c)
        return f, self._blocks.amended(
            g, lambda _, r, r_c: r - self._scaling.slack_step(r_c), r, r_c
        )

    def restored(self, r: Array, r_c: Array, dx: Array, lam: Array) -> tuple[Array, Array]:
        blocks, (ds, dz) = self._blocks, super().restored(r, r_c, dx, lam)
        of_z = jnp.where(self._limited, blocks.of_cones(lam), 0)
        of_s = self._scaling.slack_step(blocks.of_cones(r_c), of_z)
        return blocks.with_cones(ds, of_s), blocks.with_cones(dz, of_z)

    def inverse_max_step(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        of_cones = self._scaling.inverse_max_step(*map(self._blocks.of_cones, (ds, dz)))
        primal, dual = map(jnp.maximum, super().inverse_max_step(ds, dz), map(largest, of_cones))
        return primal, dual


class AtSolution:
    """G dx − (s/z)·dz = g for the inequalities that bind, where s/z may be zero."""

    def __init__(self, blocks: Blocks, binding: Array, s_over_z: Array) -> None:
        self._blocks, self._binding = blocks, binding
        self._rows, self._bounds = map(_Merged, blocks.split(binding), self._split(s_over_z))
        self.binds, self.E = self._rows.binds, self._rows.e
        self.theta = jnp.where(self._bounds.binds, 1 / self._bounds.e, 0)  # It may be infinite.

    def reduced(self, g: Array) -> tuple[Array, Array]:
        """The side of the rows of A_ub, and the dx that the bounds ask for by themselves."""
        rows, bounds = self._split(g)
        return self._rows.side(rows), self._bounds.side(bounds)

    def restored(self, g: Array, lam: Array, forces: Array) -> Array:
        """dz, from the rows' λ and from the forces that the bounds must balance."""
        rows, bounds = self._split(g)
        sides = self._rows.multipliers(lam, rows), self._bounds.multipliers(forces, bounds)
        return jnp.where(self._binding, self._blocks.stack(*sides), 0)

    def _split(self, values: Array) -> tuple[Sides, Sides]:
        return self._blocks.split(jnp.where(self._binding, values, 0))
