"""The table of routines for a processor, and the panels in which they want a dense matrix."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.matrices import KernelDense, KernelSparse
from jaxipm._backends.fused.routines.base import Combine
from jaxipm._backends.fused.routines.dense import DenseFactor, DenseSolve
from jaxipm._backends.fused.routines.etas import KernelEtaFile
from jaxipm._backends.fused.routines.library import LIBRARY_ORDER, LibraryFactor
from jaxipm._backends.fused.routines.memory import Memory, once
from jaxipm._backends.fused.routines.panels import Panels, is_narrow
from jaxipm._backends.fused.routines.products import Mix, Product, Rearrange, Scale
from jaxipm._backends.fused.routines.quadratic import AugmentedFactor, CondensedFactor
from jaxipm._backends.fused.routines.sparse import SparseFactor, SparseSolve, elimination_costs
from jaxipm._backends.fused.routines.sums import SumProducts
from jaxipm._backends.fused.routines.tableau import KernelLU
from jaxipm._linalg.elimination import Costs, Elimination
from jaxipm._linalg.pattern import Terms
from jaxipm._linalg.routines import Factorisation, Maker


@dataclass(frozen=True)
class CpuRoutines:
    layout: Layout

    def of(self, real: np.dtype) -> "CpuRoutines":
        return CpuRoutines(self.layout.of(real))

    def row_major(self, rows: int, columns: int) -> Panels:
        return Panels.row_major(rows, columns, self.layout)

    def product(self, A: KernelDense, x: Array, combine: Combine = operator.add) -> Array:
        A = self._for_sweeps(A)
        return Product(self.layout, A.storage, A.transposed, A.entry_function, combine)(A.values, x)

    def scaled(self, A: KernelDense, rows: Array, columns: Array) -> KernelDense:
        A = self._for_sweeps(A)
        packed = Panels.packed(A.storage.rows, A.storage.columns, self.layout)
        factors = (columns, rows) if A.transposed else (rows, columns)
        values = Scale(self.layout, A.storage, packed)(A.values, *factors)
        return replace(A, values=values, storage=packed)

    def mixed(self, A: KernelDense, sizes: tuple[int, ...], p: Array, q: Array) -> KernelDense:
        A = self._stored(A, transposed=True)
        return replace(A, values=Mix(self.layout, A.storage, sizes)(A.values, p, q))

    def dense_normal(self, A: KernelDense, P: KernelDense | None) -> Factorisation:
        (m, n), layout = A.shape, self.layout
        A = self._stored(A, transposed=m < n and self._is_narrow(A))
        if P is None:
            kind = LibraryFactor if layout.alone and m >= LIBRARY_ORDER else DenseFactor
            routine, matrices = kind(layout, A.storage, A.transposed), [A.values]
        else:
            P = self._stored(P, transposed=False)
            routine = CondensedFactor(layout, A.storage, A.transposed, P.storage)
            matrices = [P.values, A.values]
        return Factorisation(partial(routine, *matrices), DenseSolve(layout, routine.result))

    def dense_augmented(self, A: KernelDense, P: KernelDense) -> Factorisation:
        P = self._stored(P, transposed=False)
        routine = AugmentedFactor(self.layout, P.storage, A.storage, A.transposed)
        solve = DenseSolve(self.layout, routine.result)
        return Factorisation(partial(routine, P.values, A.values), solve)

    def sums(self, size: int, terms: Terms, combine: Combine = operator.add) -> SumProducts:
        return SumProducts(self.layout, size, terms, combine)

    def costs(self, order: int, signed: bool) -> Costs:
        return elimination_costs(self.layout, signed)

    def sparse(self, terms: Terms, plan: Elimination) -> Factorisation:
        routine = SparseFactor(self.layout, terms, plan)
        return Factorisation(routine, SparseSolve(self.layout, routine))

    def eta_file(self, capacity: int, like: Array) -> KernelEtaFile:
        return KernelEtaFile(self.layout, capacity, len(like))

    def remembering(self, make: Maker, length: int, sources: Any) -> Maker:
        return Memory(self.layout, length).of(make, sources)

    def once(self, make: Callable[[Array], Any], like: Any, wanted: Array, sources: Any) -> Any:
        return once(self.layout, make, like, wanted, sources)

    def lu(self, A: KernelDense | KernelSparse, remembers: bool) -> KernelLU | None:
        if isinstance(A, KernelDense) or self.layout.lanes > 1 or not A.shape[0]:
            return None
        return KernelLU(self.layout, A.pattern, A.values, remembers)

    def _for_sweeps(self, A: KernelDense) -> KernelDense:
        """A sweep holds the short side in registers, unless that is too short to fill them."""
        m, n = A.shape
        return self._stored(A, A.transposed if m == n else (m > n) != self._is_narrow(A))

    def _is_narrow(self, A: KernelDense) -> bool:
        return self.layout.step > 1 and is_narrow(*A.shape)

    def _stored(self, A: KernelDense, transposed: bool) -> KernelDense:
        """The same matrix in panels that fill a register, which run along its rows or columns."""
        layout, panels, turn = self.layout, A.storage, transposed != A.transposed
        if panels.height == layout.step and not turn:
            return A
        if layout.step == 1:
            return replace(A, storage=panels.T, transposed=transposed)
        rows, columns = A.shape[:: -1 if transposed else 1]
        packed = Panels.packed(rows, columns, layout)
        values = Rearrange(layout, panels, packed, turn)(A.values)
        return replace(A, values=values, storage=packed, transposed=transposed)
