"""Cholesky factorisations of the normal matrix A D Aᵀ + E, for diagonal D ≥ 0 and E > 0."""

import functools
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._linalg import tape
from jaxipm._linalg.assembly import Assembly, plan_assembly
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.elimination import SWEEPS, Costs
from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.sums import add_at, sum_products, take

# Each step of a tape is a kernel launch. Up to this order, one dense factorisation takes fewer.
DENSE_ORDER = 512
TAPE_COSTS = Costs(level=(1 + SWEEPS) * tape.STEP_COST, tail=(3000, 10, 1 / 30))


class Cholesky(Protocol):
    def factor(self, D: Array, E: Array, shift: Array) -> Any:
        """The factor, as a pytree, with the diagonal of A D Aᵀ enlarged by the share `shift`.

        The shift outweighs rounding errors where rows depend on each other. If it is too small
        for that, the solutions are NaN.
        """

    def solve(self, factor: Any, rhs: Array) -> Array: ...


@functools.singledispatch
def normal_cholesky(A: Matrix) -> Cholesky:
    """Do the work that all factorisations with this A have in common."""
    raise TypeError(f"no Cholesky factorisation is registered for {type(A).__name__}")


class DenseCholesky:
    def __init__(self, A: Dense) -> None:
        self.A = A

    def factor(self, D: Array, E: Array, shift: Array) -> Array:
        M = self.A @ (D[:, None] * self.A.T.toarray())
        return _factor_dense(jnp.where(jnp.eye(len(E), dtype=bool), M * (1 + shift) + E, M))

    def solve(self, factor: Array, rhs: Array) -> Array:
        return _solve_dense(factor, rhs)


class SparseFactor(NamedTuple):
    L: Array  # In the slots of the head.
    pivots: Array  # By row, and 1 in the tail.
    tail: Array


class SparseCholesky:
    """The slots have one more at their end, which stays zero and pads the tapes."""

    def __init__(self, A: Sparse, assembly: Assembly | None = None) -> None:
        pairs, self.terms, self.plan = assembly or portable_assembly(A.pattern)
        self.products = sum_products(len(pairs.target), pairs, A.values, A.values)
        self.level = self.plan.level[self.plan.node_of_row]

    def factor(self, D: Array, E: Array, shift: Array) -> SparseFactor:
        plan, rows = self.plan, np.arange(len(E))
        diagonal = plan.slot(rows, rows)
        W = sum_products(plan.slots + 1, self.terms, self.products, D)
        W = add_at(W, diagonal, shift * take(W, diagonal) + E)

        pivot = jnp.asarray(np.pad(plan.pivot_of_slot, (0, plan.tail**2 + 1)), jnp.int32)
        updates = tape.record(plan.updates, plan.level_of_slot, plan.slots)
        W = tape.run(updates, W, lambda W, left: take(W, left) / take(W, take(pivot, left)))
        pivots = jnp.where(plan.node_of_row < plan.head, take(W, diagonal), 1)
        return SparseFactor(
            L=jnp.append(W[: plan.corner] / take(W, pivot[: plan.corner]), 0),
            pivots=jnp.where(pivots > 0, pivots, jnp.nan),
            tail=_factor_dense(W[plan.corner : -1].reshape(plan.tail, plan.tail)),
        )

    def solve(self, factor: SparseFactor, rhs: Array) -> Array:
        plan, level = self.plan, self.level
        forward = tape.record(plan.forward, level, plan.corner)
        backward = tape.record(plan.backward, level.max(initial=0) - level, plan.corner)
        u = tape.run(forward, rhs, lambda _, left: take(factor.L, left)) / factor.pivots
        if plan.tail:
            tail = plan.row_of_node[plan.head :]
            u = u.at[tail].set(_solve_dense(factor.tail, take(u, tail)), unique_indices=True)
        return tape.run(backward, u, lambda _, left: take(factor.L, left))


normal_cholesky.register(Dense, DenseCholesky)
normal_cholesky.register(Sparse, SparseCholesky)


def portable_assembly(pattern: Pattern) -> Assembly:
    return plan_assembly(pattern, TAPE_COSTS if pattern.shape[0] > DENSE_ORDER else None)


def _factor_dense(M: Array) -> Array:
    """Only the upper triangle is read: the libraries are column-major, so it needs no copy."""
    return lax.linalg.cholesky(M.T, symmetrize_input=False) if len(M) else M


def _solve_dense(L: Array, rhs: Array) -> Array:
    if len(L) == 0:
        return rhs
    u = lax.linalg.triangular_solve(L, rhs[:, None], left_side=True, lower=True)
    return lax.linalg.triangular_solve(L, u, left_side=True, lower=True, transpose_a=True)[:, 0]
