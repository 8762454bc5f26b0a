"""The user's data."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.vectors import dot, join
from jaxipm._problem.blocks import Blocks, Sides
from jaxipm._problem.cones import Cones, ConeSizes
from jaxipm._problem.quadratic import Quadratic, Zero

# A bound or a limit of a row of this magnitude is infinite.
INFINITY = 1e20


class WarmStart(NamedTuple):
    """An earlier result. The multipliers have the signs of SciPy's marginals."""

    status: Array
    x: Array
    ineqlin: Array
    eqlin: Array
    lower: Array | None
    upper: Array | None
    slack: Array
    lower_residual: Array | None
    upper_residual: Array | None
    con: Array
    soc: Array | None = None


class Problem(NamedTuple):
    """`lower`, `upper` or `b_lb` is None if nothing has such a limit, and `P` for an LP.

    Without cones, so are `A_soc`, `b_soc` and `soc_sizes`.
    """

    c: Array
    A_ub: Matrix
    b_ub: Array
    A_eq: Matrix
    b_eq: Array
    lower: Array | None
    upper: Array | None
    mu: Array | None = None
    weights: Array | None = None
    P: Quadratic | None = None
    P_diagonal: Array | None = None  # A kernel cannot read it off P.
    b_lb: Array | None = None
    A_soc: Matrix | None = None
    b_soc: Array | None = None
    soc_sizes: ConeSizes | None = None
    x_sizes: Array | None = None  # A hint for the units, from an earlier answer.
    warm_start: WarmStart | None = None

    @property
    def blocks(self) -> Blocks:
        cones = None
        if self.A_soc is not None and self.soc_sizes is not None:
            cones = Cones(self.soc_sizes.sizes, self.A_soc.routines)
        rows = len(self.b_ub) + (cones.rows if cones else 0)
        lower, upper = (0 if limit is None else len(limit) for limit in (self.lower, self.upper))
        return Blocks(rows, 0 if self.b_lb is None else rows, lower, upper, cones)

    @property
    def has_cones(self) -> bool:
        return self.soc_sizes is not None

    @property
    def may_have_rotated_cones(self) -> bool:
        return self.soc_sizes is not None and self.soc_sizes.may_be_rotated

    @property
    def pairs(self) -> int:
        """The number of inequalities. The leaves may have batch axes, and one bound for all."""
        sides = (self.lower is not None) + (self.upper is not None)
        rows = self.b_ub.shape[-1] + (0 if self.b_soc is None else self.b_soc.shape[-1])
        return (1 + (self.b_lb is not None)) * rows + sides * self.c.shape[-1]

    @property
    def A(self) -> Matrix:
        return self.inequality_rows.above(self.A_eq)

    @property
    def inequality_rows(self) -> Matrix:
        return self.A_ub if self.A_soc is None else self.A_ub.above(self.A_soc)

    @property
    def row_limits(self) -> tuple[Array, Array | None]:
        """The upper and any lower limits of those rows."""
        if self.b_soc is None:
            return self.b_ub, self.b_lb
        none = jnp.full_like(self.b_soc, -2 * INFINITY)
        return join(self.b_ub, self.b_soc), None if self.b_lb is None else join(self.b_lb, none)

    @property
    def h(self) -> Array:
        b_ub, b_lb, lower, upper = (
            self.c[:0] if limit is None else limit
            for limit in (*self.row_limits, self.lower, self.upper)
        )
        return self.blocks.stack(Sides(b_ub, -b_lb), Sides(upper, -lower))

    @property
    def limited(self) -> Array:
        """Whether each inequality has a finite limit. A cone's is that of its head."""
        return self.blocks.of_heads(self.h < INFINITY, self.c.dtype)

    @property
    def may_have_equalities(self) -> bool:
        return self.A_eq.shape[0] > 0 or self.b_lb is not None

    @property
    def hessian(self) -> Quadratic:
        return Zero() if self.P is None else self.P

    def objective(self, x: Array) -> Array:
        return dot(self.c + self.hessian @ x / 2, x)

    def gradient(self, x: Array) -> Array:
        return self.c + self.hessian @ x

    @property
    def centre(self) -> Array:
        """The products s·z at the requested centre."""
        assert self.mu is not None
        return self.mu * (jnp.ones_like(self.h) if self.weights is None else self.weights)

    @property
    def invalid(self) -> Array:
        """NaN anywhere, or an infinity other than a bound that is absent."""
        row_sums = self.A @ jnp.ones_like(self.c)
        costs = self.gradient(jnp.ones_like(self.c))
        flaws = [~jnp.isfinite(data) for data in (costs, self.b_eq, row_sums)]
        flaws.append(~(self.h > -INFINITY))
        if self.b_soc is not None and (cones := self.blocks.cones):
            flaws.append(cones.split(self.b_soc).u >= INFINITY)
        if self.mu is not None:
            factors = [self.mu[None]] + ([] if self.weights is None else [self.weights])
            flaws += [~((factor > 0) & jnp.isfinite(factor)) for factor in factors]
        return join(*flaws).any()
