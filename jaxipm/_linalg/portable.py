"""The table of routines in portable JAX, which XLA compiles for any device."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg import tape
from jaxipm._linalg.elimination import SWEEPS, Costs, Elimination
from jaxipm._linalg.etas import PortableEtaFile
from jaxipm._linalg.factors import (
    enlarged,
    factor_dense,
    factor_quasi_definite,
    factor_sparse,
    solve_dense,
    solve_sparse,
)
from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.pattern import Terms
from jaxipm._linalg.routines import Factorisation, Maker, Routines
from jaxipm._linalg.sums import sum_products
from jaxipm._linalg.supernodes import Blocking

# Each step of a tape is a kernel launch. Up to this order, one dense factorisation takes fewer.
DENSE_ORDER = 512
TAPE_COSTS = Costs(
    level=(1 + SWEEPS) * tape.STEP_COST,
    tail=(3000, 10, 1 / 30),
    blocking=Blocking(shortest=24, widest=32, step=1),
    blocked=(1e6, 20),
)


class PortableRoutines:
    def of(self, real: np.dtype) -> Self:
        return self

    def dense_normal(self, A: Matrix, P: Matrix | None) -> Factorisation:
        def factor(D: Array, E: Array, shift: Array) -> Array:
            M = A @ (D[:, None] * A.T.toarray())
            return factor_dense(enlarged(M if P is None else P.toarray() + M, E, shift))

        return Factorisation(factor, solve_dense)

    def dense_augmented(self, A: Matrix, P: Matrix) -> Factorisation:
        m, n = A.shape

        def factor(diagonal: Array, shift: Array) -> Array:
            rows, hessian = A.toarray(), enlarged(P.toarray(), diagonal[:n], shift)
            M = jnp.block([[hessian, rows.T], [rows, jnp.diag(diagonal[n:])]])
            return factor_quasi_definite(M, n, shift)

        return Factorisation(factor, partial(solve_dense, signs=np.repeat([1, -1], [n, m])))

    def sums(self, size: int, terms: Terms) -> Callable[[Array, Array], Array]:
        return partial(sum_products, size, terms)

    def costs(self, order: int, signed: bool) -> Costs | None:
        return TAPE_COSTS if order > DENSE_ORDER else None

    def sparse(self, terms: Terms, plan: Elimination) -> Factorisation:
        return Factorisation(partial(factor_sparse, terms, plan), partial(solve_sparse, plan))

    def eta_file(self, capacity: int, like: Array) -> PortableEtaFile:
        return PortableEtaFile(capacity, like)

    def remembering(self, make: Maker, length: int, sources: Any) -> Maker:
        return make

    def once(self, make: Callable[[Array], Any], like: Any, wanted: Array, sources: Any) -> Any:
        """`wanted` differs within a batch, so `vmap` would make it for each problem."""
        return make(jnp.bool(True))

    def lu(self, A: Matrix, remembers: bool) -> None:
        return None


PORTABLE: Routines = PortableRoutines()
