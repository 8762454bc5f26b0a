"""The interface of a factorisation, and the table of routines that each target fills in."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from jax import Array

from jaxipm._linalg.elimination import Costs, Elimination
from jaxipm._linalg.etas import EtaFile, SparseLU
from jaxipm._linalg.pattern import Terms

# From an index to a vector.
Maker = Callable[[Array], Array]


class Factorisation(NamedTuple):
    """Of a symmetric matrix whose pattern, and the signs of whose pivots, are fixed.

    `factor(..., diagonal, shift)` adds `diagonal` to the matrix and returns its factor, a pytree of
    arrays. `solve(factor, rhs)` returns the solution.

    Where rows depend on each other, rounding can give a pivot the wrong sign, and the solutions
    are then NaN. To prevent that, each pivot is enlarged by the share `shift` of the terms that add
    to its size: the matrix's own diagonal entry, and what pivots of the other sign contribute.
    """

    factor: Callable[..., Any]
    solve: Callable[[Any, Array], Array]


class Routines(Protocol):
    """The targets are portable JAX, the CPU kernel and the CUDA kernel. A table is hashable."""

    def of(self, real: np.dtype) -> Self:
        """The table for this precision."""

    def dense_normal(self, A: Any, P: Any) -> Factorisation:
        """`normal_cholesky` for the target's dense matrices."""

    def dense_augmented(self, A: Any, P: Any) -> Factorisation:
        """`augmented_ldl` for them."""

    def sums(self, size: int, terms: Terms) -> Callable[[Array, Array], Array]:
        """From (left, right) to the `size` sums of these terms."""

    def costs(self, order: int, signed: bool) -> Costs | None:
        """For planning a sparse factorisation, which is `signed` if it has negative pivots."""

    def sparse(self, terms: Terms, plan: Elimination) -> Factorisation:
        """Its `factor(left, right, diagonal, shift)` sums the terms into the plan's slots."""

    def eta_file(self, capacity: int, like: Array) -> EtaFile:
        """With room for so many etas, each `like` this vector."""

    def remembering(self, make: Maker, length: int, sources: Any) -> Maker:
        """`make(index)`, a vector of this length that follows from the arrays in `sources`.

        A target may keep the results for the problems that share those.
        """

    def once(self, make: Callable[[Array], Any], like: Any, wanted: Array, sources: Any) -> Any:
        """`make(needed)` where it is `wanted`. It follows from the arrays in `sources`.

        A target may make it once for the problems that share those, with what it writes to an eta
        file or an LU. Where it is not wanted, the result is only `like` one.
        """

    def lu(self, A: Any, remembers: bool) -> SparseLU | None:
        """For this matrix, if the target has one. Otherwise a basis is all in product form.

        If it `remembers`, it keeps the rows and columns of its first factor's tableau.
        """
