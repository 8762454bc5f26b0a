"""Factor dense and sparse matrices in portable JAX, and solve with the factors."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._linalg import tape
from jaxipm._linalg.elimination import Elimination
from jaxipm._linalg.pattern import Terms
from jaxipm._linalg.sums import add_at, sum_products, take
from jaxipm._linalg.supernodal import PortablePanels
from jaxipm._linalg.vectors import matmul


class SparseFactor(NamedTuple):
    L: Array  # In the slots of the head.
    pivots: Array  # By row, and 1 in the tail.
    tail: Array


def factor_sparse(
    terms: Terms, plan: Elimination, left: Array, right: Array, diagonal: Array, shift: Array
) -> SparseFactor:
    # W is the slots and one more, which stays zero and pads the tapes.
    W, rows = sum_products(plan.slots + 1, terms, left, right), np.arange(len(diagonal))
    slots = plan.slot(rows, rows)
    W = add_at(W, slots, diagonal if plan.signed else shift * take(W, slots) + diagonal)

    def pivots_of(W: Array, nodes: Array | np.ndarray) -> Array:
        if not plan.signed:
            return take(W, nodes)
        return take(W, nodes) + (1 + shift) * take(W, plan.growth + nodes)

    node = jnp.asarray(np.pad(plan.pivot_of_slot, (0, 1)), jnp.int32)
    if plan.head:
        updates = tape.record(plan.updates, plan.level_of_slot, plan.slots)

        def entries_of_L(W: Array, left: Array) -> Array:
            return take(W, left) / pivots_of(W, take(node, jnp.minimum(left, plan.corner)))

        W = tape.run(updates, W, entries_of_L)
    pivots = pivots_of(W, np.arange(plan.head))
    pivots = jnp.where(pivots * plan.sign[: plan.head] > 0, pivots, jnp.nan)
    return SparseFactor(
        L=jnp.append(W[: plan.corner] / take(pivots, node[:-1]), 0) if plan.head else W[-1:],
        pivots=take(jnp.append(pivots, 1), np.minimum(plan.node_of_row, plan.head)),
        tail=_factor_tail(plan, W, shift),
    )


def _factor_tail(plan: Elimination, W: Array, shift: Array) -> Array:
    tail, growth = W[plan.corner : plan.growth], W[plan.growth + plan.head : -1]
    if plan.panels:
        return PortablePanels(plan.panels).factor(tail, growth if plan.signed else None, shift)
    square = tail.reshape(plan.tail, plan.tail)
    if plan.signed:
        square += jnp.diag((1 + shift) * growth)
    return factor_quasi_definite(square, int(np.sum(plan.sign[plan.head :] > 0)), shift)


def _solve_tail(plan: Elimination, L: Array, rhs: Array) -> Array:
    if plan.panels:
        return PortablePanels(plan.panels).solve(L, rhs)
    return solve_dense(L, rhs, plan.sign[plan.head :] if plan.signed else None)


def solve_sparse(plan: Elimination, factor: SparseFactor, rhs: Array) -> Array:
    level = plan.level[plan.node_of_row]
    forward = tape.record(plan.forward, level, plan.corner)
    backward = tape.record(plan.backward, level.max(initial=0) - level, plan.corner)
    u = tape.run(forward, rhs, lambda _, left: take(factor.L, left)) / factor.pivots
    if plan.tail:
        tail = plan.row_of_node[plan.head :]
        u = u.at[tail].set(_solve_tail(plan, factor.tail, take(u, tail)), unique_indices=True)
    return tape.run(backward, u, lambda _, left: take(factor.L, left))


def enlarged(M: Array, diagonal: Array, shift: Array) -> Array:
    """M with its own diagonal raised by the share `shift`, and `diagonal` added to that."""
    return jnp.where(jnp.eye(len(M), dtype=bool), M * (1 + shift) + diagonal, M)


def factor_dense(M: Array) -> Array:
    """Only the upper triangle is read: the libraries are column-major, so it needs no copy."""
    return lax.linalg.cholesky(M.T, symmetrize_input=False) if len(M) else M


def factor_quasi_definite(M: Array, positive: int, shift: Array) -> Array:
    """L of M = L S Lᵀ, where the signs S are so many ones, and then minus ones."""
    if positive in (0, len(M)):
        return factor_dense(M if positive else -M)
    first, coupling = factor_dense(M[:positive, :positive]), M[:positive, positive:]
    B = lax.linalg.triangular_solve(first, coupling, left_side=True, lower=True)
    growth = matmul(B.T, B)
    second = factor_dense(growth + shift * jnp.diag(jnp.diag(growth)) - M[positive:, positive:])
    return jnp.block([[first, jnp.zeros_like(B)], [B.T, second]])


def solve_dense(L: Array, rhs: Array, signs: np.ndarray | None = None) -> Array:
    if len(L) == 0:
        return rhs
    u = lax.linalg.triangular_solve(L, rhs[:, None], left_side=True, lower=True)
    u = u if signs is None else jnp.where(signs[:, None] > 0, u, -u)
    return lax.linalg.triangular_solve(L, u, left_side=True, lower=True, transpose_a=True)[:, 0]
