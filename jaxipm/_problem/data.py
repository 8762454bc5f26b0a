"""The user's data."""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.vectors import dot, join
from jaxipm._problem.quadratic import Quadratic

# A bound or an entry of b_ub of this magnitude is infinite.
INFINITY = 1e20


class Blocks(NamedTuple):
    """How the pairs are stacked: inequality rows, lower bounds, upper bounds."""

    rows: int
    lower: int
    upper: int

    def stack(self, rows: Array, lower: Array | None, upper: Array | None) -> Array:
        given = zip((rows, lower, upper), self, strict=True)
        return join(rows, *(part for part, size in list(given)[1:] if size and part is not None))

    def split(self, stacked: Array, absent: float = 0) -> tuple[Array, Array, Array]:
        """A block of bounds that the problem lacks is the scalar `absent`."""
        rows, lower, upper = jnp.split(stacked, [self.rows, self.rows + self.lower])
        nothing = jnp.asarray(absent, stacked.dtype)
        return rows, lower if self.lower else nothing, upper if self.upper else nothing


class WarmStart(NamedTuple):
    """An earlier result. The multipliers have the signs of SciPy's marginals."""

    status: Array
    x: Array
    ineqlin: Array
    eqlin: Array
    lower: Array | None
    upper: Array | None


class Problem(NamedTuple):
    """`lower` or `upper` is None if no variable has such a bound, and `P` for an LP."""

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
    warm_start: WarmStart | None = None
    # If a vertex is wanted: numbers without a pattern, for each variable and then for each pair.
    generic: Array | None = None

    @property
    def blocks(self) -> Blocks:
        lower, upper = (0 if bound is None else len(bound) for bound in (self.lower, self.upper))
        return Blocks(len(self.b_ub), lower, upper)

    @property
    def A(self) -> Matrix:
        return self.A_ub.above(self.A_eq)

    @property
    def h(self) -> Array:
        return self.blocks.stack(self.b_ub, None if self.lower is None else -self.lower, self.upper)

    def objective(self, x: Array) -> Array:
        return dot(self.c if self.P is None else self.c + self.P @ x / 2, x)

    def gradient(self, x: Array) -> Array:
        return self.c if self.P is None else self.c + self.P @ x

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

    def assert_shapes(self) -> None:
        """Check that this is one problem, with no batch axis left."""
        (n,), vectors = self.c.shape, (self.lower, self.upper, self.weights)
        chex.assert_shape([vector for vector in vectors if vector is not None], (n,))
        chex.assert_equal(self.A_ub.shape, (*self.b_ub.shape, n))
        chex.assert_equal(self.A_eq.shape, (*self.b_eq.shape, n))
        if self.P is not None:
            chex.assert_equal(self.P.shape, (n, n))
