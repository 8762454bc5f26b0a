"""The user's data."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.vectors import dot, join
from jaxipm._problem.blocks import Blocks, Sides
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


class Problem(NamedTuple):
    """`lower`, `upper` or `b_lb` is None if nothing has such a limit, and `P` for an LP."""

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
    warm_start: WarmStart | None = None

    @property
    def blocks(self) -> Blocks:
        limits = self.b_ub, self.b_lb, self.lower, self.upper
        return Blocks(*(0 if limit is None else len(limit) for limit in limits))

    @property
    def pairs(self) -> int:
        """The number of inequalities. The leaves may have batch axes, and one bound for all."""
        sides = (self.lower is not None) + (self.upper is not None)
        return (1 + (self.b_lb is not None)) * self.b_ub.shape[-1] + sides * self.c.shape[-1]

    @property
    def A(self) -> Matrix:
        return self.A_ub.above(self.A_eq)

    @property
    def h(self) -> Array:
        b_lb, lower, upper = (
            self.c[:0] if limit is None else limit for limit in (self.b_lb, self.lower, self.upper)
        )
        return self.blocks.stack(Sides(self.b_ub, -b_lb), Sides(upper, -lower))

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
        if self.mu is not None:
            factors = [self.mu[None]] + ([] if self.weights is None else [self.weights])
            flaws += [~((factor > 0) & jnp.isfinite(factor)) for factor in factors]
        return join(*flaws).any()
