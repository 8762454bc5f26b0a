"""Sums over index tables: the one kernel behind sparse products.

A GPU adds to a repeated index in any order, so a plain scatter would round differently in each
run. These sums gather their terms instead, and so do their derivatives.
"""

import functools
import math
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxipm._linalg.pattern import Integers, Terms, ranks

# Sums are padded to one length and unrolled: to at most this many terms, and at most this many
# times their mean.
MOST_UNROLLED = 12
MOST_PADDING = 3
# A longer sum is first added up in parts of this many terms.
PART = 16
# In a table of indices, the place of no term.
ABSENT = -1


def take(array: Array, indices: Integers | Array) -> Array:
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(array: Array, indices: Integers | Array, terms: Array) -> Array:
    """The indices must differ. One past the end adds nothing."""
    return array.at[indices].add(
        terms, mode="drop", unique_indices=True, wrap_negative_indices=False
    )


def add_runs(array: Array, indices: Array, terms: Array, longest: int) -> Array:
    """As `add_at`, but an index may be `ABSENT`, or come up to `longest` times in a row."""

    def shifted(vector: Array, by: int, fill: int) -> Array:
        return jnp.pad(vector, (by, 0), constant_values=fill)[:-by]

    # Sums over windows that double in length leave each run's total at its end.
    for level in range((longest - 1).bit_length()):
        same = shifted(indices, 2**level, ABSENT) == indices
        terms += jnp.where(same, shifted(terms, 2**level, 0), 0)
    last = (indices != jnp.append(indices[1:], ABSENT)) & (indices != ABSENT)
    past_the_end = len(array) + np.arange(len(indices), dtype=np.int32)
    return add_at(array, jnp.where(last, indices, past_the_end), terms)


def sum_at(size: int, target: Integers, terms: Array) -> Array:
    """out[..., target] += terms, from zeros."""
    if len(target) == 0:
        return jnp.zeros_like(terms, shape=(*terms.shape[:-1], size))
    return _sum(size, target, lambda table: take_distinct(terms, table), unroll=False)


def spread(array: Array, indices: Integers) -> Array:
    """array[..., indices], for indices that may repeat. Its transpose is `sum_at`."""
    gather = jax.custom_jvp(lambda array: array[..., indices])
    gather.defjvps(lambda change, *_: _spread_tangent(change, indices))
    return gather(array)


def sum_products(size: int, terms: Terms, left: Array, right: Array) -> Array:
    """out[terms.target] += left[terms.left] · right[terms.right], from zeros."""
    if len(terms.target) == 0:
        return jnp.zeros(size, left.dtype)

    @jax.custom_jvp
    def total(left: Array, right: Array) -> Array:
        def products(table: Integers) -> Array:
            found = take(left, terms.left[table]) * take(right, terms.right[table])
            return jnp.where(table == ABSENT, 0, found)

        return _sum(size, terms.target, products, unroll=True)

    def with_tangent(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, ...]:
        (left, right), (d_left, d_right) = primals, tangents
        changes = (
            _spread_tangent(d, of_d) * spread(other, of_other)
            for d, of_d, other, of_other in (
                (d_left, terms.left, right, terms.right),
                (d_right, terms.right, left, terms.left),
            )
            if not isinstance(d, SymbolicZero)
        )
        change = functools.reduce(operator.add, changes)
        return total(left, right), sum_at(size, terms.target, change)

    total.defjvp(with_tangent, symbolic_zeros=True)  # type: ignore[arg-type]
    return total(left, right)


def _sum(size: int, target: Integers, terms: Callable[[Integers], Array], unroll: bool) -> Array:
    """`terms(table)` gives the terms of these numbers, and zero where `ABSENT`."""
    counts = np.bincount(target, minlength=size)
    long = counts > min(MOST_UNROLLED, math.ceil(MOST_PADDING * counts.mean()))
    order, rank = np.argsort(target, kind="stable"), ranks(counts)
    if not long.any():
        table = np.full((counts.max(), size), ABSENT, np.int32)
        table[rank, target[order]] = order
        if unroll:
            return functools.reduce(operator.add, map(terms, table))
        return terms(table).sum(axis=-2)

    in_long = long[target[order]]
    short, place = order[~in_long], rank[in_long] % PART
    part = np.cumsum(place == 0) - 1
    table = np.full((PART, part[-1] + 1), ABSENT, np.int32)
    table[place, part] = order[in_long]
    fewer = jnp.concatenate([terms(short), terms(table).sum(axis=-2)], axis=-1)
    return sum_at(size, target[np.concatenate([short, table[0]])], fewer)


def _spread_tangent(change: Array, indices: Integers) -> Array:
    """JAX would transpose a gather into a plain scatter."""
    if len(np.unique(indices)) == len(indices):
        return take_distinct(change, indices)
    total = functools.partial(sum_at, change.shape[-1], indices)
    return jax.linear_transpose(total, change[..., indices])(change)[0]


def take_distinct(array: Array, table: Integers) -> Array:
    past_the_end = array.shape[-1] + np.arange(table.size, dtype=np.int32).reshape(table.shape)
    return array.at[..., np.where(table == ABSENT, past_the_end, table)].get(
        mode="fill", fill_value=0, unique_indices=True, wrap_negative_indices=False
    )
