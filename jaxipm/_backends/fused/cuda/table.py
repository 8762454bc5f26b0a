"""The table of routines for a team of threads."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from jaxipm._backends.fused.cuda.routines import etas
from jaxipm._backends.fused.cuda.routines.dense import AugmentedFactor, DenseSolve, NormalFactor
from jaxipm._backends.fused.cuda.routines.products import Product, Scale, Strided
from jaxipm._backends.fused.cuda.routines.sparse import SparseFactor, SparseSolve, elimination_costs
from jaxipm._backends.fused.cuda.routines.sums import SumProducts
from jaxipm._backends.fused.cuda.routines.triangle import Triangle
from jaxipm._backends.fused.cuda.team import Team
from jaxipm._backends.fused.matrices import KernelDense
from jaxipm._backends.fused.routines.base import Combine
from jaxipm._backends.fused.routines.etas import KernelEtaFile
from jaxipm._linalg.elimination import Costs, Elimination
from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.pattern import Terms, owners
from jaxipm._linalg.routines import Factorisation, Maker


@dataclass(frozen=True)
class CudaRoutines:
    team: Team

    def of(self, real: np.dtype) -> "CudaRoutines":
        return CudaRoutines(self.team.of(real))

    def row_major(self, rows: int, columns: int) -> Strided:
        return Strided.row_major(rows, columns, self.team)

    def product(self, A: KernelDense, x: Array, combine: Combine = operator.add) -> Array:
        return Product(self.team, _strided(A), A.entry_function, combine)(A.values, x)

    def scaled(self, A: KernelDense, rows: Array, columns: Array) -> KernelDense:
        scale = Scale(self.team, _strided(A))
        values = scale(A.values, rows, columns)
        return replace(A, values=values, storage=scale.result, transposed=False)

    def mixed(self, A: KernelDense, sizes: tuple[int, ...], p: Array, q: Array) -> KernelDense:
        gather, scatter = _mixing_terms(_strided(A), sizes)
        combinations = self.sums(len(sizes) * A.shape[1], gather)(A.values, q)
        return replace(A, values=A.values + self.sums(len(A.values), scatter)(combinations, p))

    def dense_normal(self, A: KernelDense, P: KernelDense | None) -> Factorisation:
        triangle, matrices = Triangle(A.shape[0]), [A] if P is None else [A, P]
        routine = NormalFactor(self.team, triangle, *map(_strided, matrices))
        factor = partial(routine, *(matrix.values for matrix in reversed(matrices)))
        return Factorisation(factor, DenseSolve(self.team, triangle))

    def dense_augmented(self, A: KernelDense, P: KernelDense) -> Factorisation:
        triangle = Triangle(sum(A.shape), negative=A.shape[0])
        routine = AugmentedFactor(self.team, triangle, _strided(P), _strided(A))
        return Factorisation(partial(routine, P.values, A.values), DenseSolve(self.team, triangle))

    def sums(self, size: int, terms: Terms, combine: Combine = operator.add) -> SumProducts:
        return SumProducts(self.team, size, terms, combine)

    def costs(self, order: int, signed: bool) -> Costs:
        return elimination_costs(self.team)

    def sparse(self, terms: Terms, plan: Elimination) -> Factorisation:
        routine = SparseFactor(self.team, terms, plan)
        return Factorisation(routine, SparseSolve(self.team, routine))

    def eta_file(self, capacity: int, like: Array) -> KernelEtaFile:
        kinds = etas.Append, etas.Apply, etas.ApplyTransposed
        return KernelEtaFile(self.team, capacity, len(like), kinds)

    def remembering(self, make: Maker, length: int, sources: Any) -> Maker:
        return make

    def once(self, make: Callable[[Array], Any], like: Any, wanted: Array, sources: Any) -> Any:
        return make(wanted)

    def lu(self, A: Matrix, remembers: bool) -> None:
        return None


def _strided(A: KernelDense) -> Strided:
    return A.storage.T if A.transposed else A.storage


@functools.lru_cache(maxsize=8)
def _mixing_terms(storage: Strided, sizes: tuple[int, ...]) -> tuple[Terms, Terms]:
    """Of each group's combination of its rows, and of what that adds to each entry."""
    rows, columns = np.divmod(np.arange(storage.rows * storage.columns), storage.columns)
    combinations = owners(sizes)[rows] * storage.columns + columns
    entries = storage.position(rows, columns)
    return Terms(combinations, entries, rows), Terms(entries, combinations, rows)
