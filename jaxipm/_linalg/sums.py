"""Sums of products over index tables: the one kernel behind sparse products."""

import functools
import math
import operator

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.pattern import Integers, Terms, ranks

# Sums of up to this many terms are padded and unrolled, which is three times as fast as a
# scatter, so long as the padding does not multiply the work by more than that.
MOST_UNROLLED = 12
MOST_PADDING = 3


def take(array: Array, indices: Integers | Array) -> Array:
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(array: Array, indices: Integers | Array, terms: Array) -> Array:
    return array.at[indices].add(terms, mode="promise_in_bounds", wrap_negative_indices=False)


def sum_products(size: int, terms: Terms, left: Array, right: Array) -> Array:
    """out[terms.target] += left[terms.left] · right[terms.right], from zeros."""
    zeros = jnp.zeros(size, left.dtype)
    if len(terms.target) == 0:
        return zeros

    def products(chosen: np.ndarray) -> Array:
        return take(left, terms.left[chosen]) * take(right, terms.right[chosen])

    order = np.argsort(terms.target, kind="stable")
    counts = np.bincount(terms.target, minlength=size)
    if counts.max() > min(MOST_UNROLLED, math.ceil(MOST_PADDING * counts.mean())):
        return add_at(zeros, terms.target[order], products(order))

    table = np.full((counts.max(), size), -1)
    table[ranks(counts), terms.target[order]] = order
    return functools.reduce(operator.add, (jnp.where(row >= 0, products(row), 0) for row in table))
