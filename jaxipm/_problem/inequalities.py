"""The inequalities G x + s = h, with s and z in the non-negative orthant or in second-order cones.

The Newton system, the step rules and the derivatives reach them through `Inequalities` alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxipm._problem.blocks import Blocks, Sides
from jaxipm._problem.cones import Cones
from jaxipm._problem.elimination import AtIterate, AtIterateWithCones, AtSolution


class Inequalities(NamedTuple):
    """A pair (s, z) that is not `present` rests: at s = 1 and z = 0, unless it is `equal`."""

    blocks: Blocks
    h: Array  # Zero where there is no equation.
    present: Array  # Whether the limit is finite, and differs from the opposite one.
    # A row with equal limits is an equality, in its upper limit's place: s = 0, and z is free.
    equal: Array

    def at_iterate(self, s: Array, z: Array) -> AtIterate:
        """The linearised equations and products, for a Newton step."""
        kind = AtIterate if self.blocks.cones is None else AtIterateWithCones
        return kind(self.blocks, self.present, self.present | self.equal, s, z)

    def at_solution(self, binding: Array, s_over_z: Array) -> AtSolution:
        """The linearised equations that bind, for a derivative."""
        return AtSolution(self.blocks, binding, s_over_z)

    def mapped(self, function: Callable[[Array], Array], products: Array) -> Array:
        """A function of each pair's product, and zero where there is no pair."""
        values = function(self.blocks.with_cones(products, 1))
        return self.of_pairs(
            self.blocks.amended(values, lambda cones, v: cones.mapped(function, v), products)
        )

    def total(self, products: Array) -> Array:
        """sᵀz. A cone's share of that is the head of its product."""
        return self.blocks.diagonal(products).sum()

    def of_pairs(self, values: Array) -> Array:
        return jnp.where(self.present, values, 0)

    def of_equations(self, values: Array) -> Array:
        return jnp.where(self.present | self.equal, values, 0)

    def slacks(self, s: Array) -> Array:
        """These for the pairs, and the others at rest."""
        rest = self.blocks.diagonal(jnp.ones_like(s))
        return jnp.where(self.present, s, jnp.where(self.equal, 0, rest))

    def projected(self, z: Array) -> Array:
        """The nearest multipliers that have the right signs."""
        inside = self.blocks.amended(jnp.maximum(z, 0), Cones.projected, z)
        return jnp.where(self.present, inside, jnp.where(self.equal, z, 0))

    def violation(self, excess: Array) -> Array:
        """From G x − h. It is negative where there is room to spare."""
        excess = self.blocks.amended(excess, lambda cones, v: cones.eigenvalues(v, head=1))
        return jnp.where(self.equal, jnp.abs(excess), self.of_pairs(excess))

    def initial_point(self, zero: Array, products: ArrayLike) -> tuple[Array, Array, Array]:
        """x, s and z: the paper's x = s = e, moved inside the bounds, with these products s·z.

        A far limit starts with a large s and a small z, and so stays out of the way.
        """
        rows, bounds = self.blocks.split(jnp.where(self.present, self.h, jnp.inf), jnp.inf)
        margin = jnp.minimum((bounds.upper + bounds.lower) / 2, zero + 1)
        x = jnp.clip(0, margin - bounds.lower, bounds.upper - margin)
        to_bounds = (jnp.maximum(gap, margin) for gap in (bounds.upper - x, x + bounds.lower))
        to_rows = (jnp.maximum(gap, 1) for gap in rows)
        s = self.slacks(self.blocks.stack(Sides(*to_rows), Sides(*to_bounds)))
        z = self.of_pairs(jnp.divide(products, s))
        return x, self.blocks.diagonal(s), self.blocks.diagonal(z)

    def moved_inside(self, s: Array, z: Array, products: Array) -> tuple[Array, Array]:
        """Keep each s − z, and raise each s·z to its product μ.

        A pair whose s and z differ by less than √μ can then go either way. The others stay put.
        """
        half = (s - z) / 2
        s, inside = _pair_with(half, products)
        inside = jnp.where(self.present, inside, z)
        s, inside = (
            self.blocks.amended(v, _half_moved_inside, sign * half, products)
            for v, sign in ((s, 1), (inside, -1))
        )
        return self.slacks(s), self.projected(inside)

    def moved_apart(self, allowed: Array, share: float) -> tuple["Inequalities", Array]:
        """Opposite limits that nearly meet, or cross, are moved to this share of `allowed` apart.

        Also returns which of them cross by more than is allowed, and so refute the problem.
        """
        blocks = self.blocks
        rows, bounds = blocks.lower_rows > 0, blocks.lower > 0 and blocks.upper > 0
        if not (rows or bounds):
            return self, jnp.zeros_like(self.present)
        h, two_sided = jnp.where(self.present, self.h, jnp.inf), blocks.spread(rows, bounds)
        width = h + blocks.opposite(h, jnp.inf)
        allowed = jnp.minimum(allowed, blocks.opposite(allowed, jnp.inf))
        apart = jnp.where(two_sided, jnp.maximum(share * allowed - width, 0) / 2, 0)
        return self._replace(h=self.h + apart), two_sided & (width < -allowed)


def _pair_with(half: Array, mu: Array) -> tuple[Array, Array]:
    """The positive s and z with (s − z)/2 = `half` and s z = μ, without cancellation."""
    greater = jnp.abs(half) + jnp.sqrt(half**2 + mu)
    lesser = mu / greater
    return jnp.where(half > 0, greater, lesser), jnp.where(half > 0, lesser, greater)


def _half_moved_inside(cones: Cones, half: Array, products: Array) -> Array:
    """The cones' s, from (s − z)/2."""
    mu = cones.split(products).t
    return cones.mapped(lambda eigenvalue: _pair_with(eigenvalue, mu)[0], half)
