"""Give the two sides of a rotated cone ‖w‖² ≤ p q units of their own.

It comes as the block (p + q, p − q, 2 w), which is how CVXPY states squares and powers. If q dwarfs
p, the block lies so near the cone's boundary that p is lost in the tolerance, or in the rounding.
No scaling of rows mends that. But the *boost* from (p, q) to (α p, q/α) maps the cone onto itself.

The row of p − q is the head's *mate*. It may be the first or the last of the tail, so each cone has
a pair of rows for either, and each pair a boost. All of this is for one problem.
"""

import functools
from dataclasses import replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.dense import Dense
from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.pattern import Integers, Pattern
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.sums import ABSENT, take
from jaxipm._linalg.vectors import join, select
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._settings import Settings


class Pairs(NamedTuple):
    """Rows of A_soc. No two pairs share one."""

    heads: Integers
    mates: Integers

    def boosted_vector(self, factors: Array, v: Array) -> Array:
        return _boosted_entries(factors, v, self, np.arange(len(self.heads)))

    def boosted_matrix(self, factors: Array, A: Any) -> Any:
        if isinstance(A, Dense):
            return Dense((self.boosted_vector(factors, A.toarray()),))
        A, entries, numbers = _with_equal_patterns(A, self)
        return replace(A, values=_boosted_entries(factors, A.values, entries, numbers))


@functools.lru_cache(maxsize=16)
def candidates(pattern: Pattern | None, sizes: tuple[int, ...]) -> list[Pairs]:
    """The pairs that can be p ± q: both have an entry in some column, or neither has any."""
    # JAX keeps its copy of an index array, and one of int64 fails once `jax_enable_x64` is off.
    lengths, found = np.array(sizes, np.int32), []
    heads = np.cumsum(lengths, dtype=np.int32) - lengths
    for mates, exist in ((heads + 1, lengths > 1), (heads + lengths - 1, lengths > 2)):
        pairs = Pairs(heads[exist], mates[exist])
        if pattern is not None:
            of_heads, of_mates = (pattern.ones()[rows] for rows in pairs)
            in_both, in_either = (A.sum(axis=1) for A in (of_heads * of_mates, of_heads + of_mates))
            kept = (in_both > 0) | (in_either == 0)
            pairs = Pairs(pairs.heads[kept], pairs.mates[kept])
        found += [pairs] if len(pairs.heads) else []
    return found


def cone_data(problem: Problem) -> tuple[Matrix, Array, tuple[int, ...]]:
    """A_soc, b_soc and the sizes, of a problem that has them."""
    A, b, sizes = cast(Any, (problem.A_soc, problem.b_soc, problem.soc_sizes))
    return A, b, sizes.sizes


def pairs_of(problem: Problem) -> list[Pairs]:
    A, _, sizes = cone_data(problem)
    return candidates(A.pattern if isinstance(A, Sparse) else None, sizes)


def every_pair(problem: Problem) -> Pairs:
    """In the order of the boosts. These may share rows, so they serve only for reading."""
    return Pairs(*map(np.concatenate, zip(*pairs_of(problem), strict=True)))


def rows_of_sides(problem: Problem) -> list[tuple[Matrix, Array]]:
    """For p and for q, the A and b that give each pair's as b − A x."""
    (A, b, _), pairs = cone_data(problem), every_pair(problem)
    matrices: list[Matrix]
    if isinstance(A, Sparse):
        widened, entries, numbers = _with_equal_patterns(A, pairs)
        columns, values = widened.pattern.columns[entries.heads], widened.values
        pattern = Pattern(numbers, columns, (len(pairs.heads), A.shape[1]))
        matrices = [Sparse(side, pattern) for side in sides(*(take(values, at) for at in entries))]
    else:
        matrices = [Dense((side,)) for side in sides(*(take(A.toarray(), at) for at in pairs))]
    return list(zip(matrices, sides(b[pairs.heads], b[pairs.mates]), strict=True))


def are_rotated(problem: Problem) -> Array:
    """For each pair, whether some variable is in only one of p and q, or none is in both alike."""
    (_, b, _), ((p, _), (q, _)) = cone_data(problem), rows_of_sides(problem)

    def score(p: Array, q: Array) -> Array:
        """2 for a variable that is in only one, and 1 for one that is in both alike."""
        lesser, greater = jnp.minimum(abs(p), abs(q)), jnp.maximum(abs(p), abs(q))
        alike = lesser * Settings.lopsided > greater
        return jnp.where((p == 0) != (q == 0), 2, alike).astype(np.int8)

    highest = jax.tree.map(score, p, q).max_times(jnp.ones_like(problem.c, np.int8))
    return (highest != 1) & (b[every_pair(problem).heads] < INFINITY)


def sides(head: Array, mate: Array) -> tuple[Array, Array]:
    """p and q."""
    return (head + mate) / 2, (head - mate) / 2


def boosted(problem: Problem, boosts: Array) -> Problem:
    """Powers of two round nothing, unless a variable is in both p and q."""
    (A, b, _), start = cone_data(problem), problem.warm_start
    for pairs, factors in _in_turn(problem, boosts):
        A, b = pairs.boosted_matrix(factors, A), pairs.boosted_vector(factors, b)
        if start is not None and start.soc is not None:
            start = start._replace(soc=pairs.boosted_vector(1 / factors, start.soc))
    return problem._replace(A_soc=A, b_soc=b, warm_start=start)


def multipliers_as_posed(problem: Problem, boosts: Array, z: Array) -> Array:
    """From those of the boosted problem's cones."""
    for pairs, factors in reversed(_in_turn(problem, boosts)):
        z = pairs.boosted_vector(factors, z)
    return z


def slacks_as_posed(problem: Problem, boosts: Array, s: Array) -> Array:
    return multipliers_as_posed(problem, 1 / boosts, s)


def _in_turn(problem: Problem, boosts: Array) -> list[tuple[Pairs, Array]]:
    groups = pairs_of(problem)
    cuts = np.cumsum([len(pairs.heads) for pairs in groups])[:-1]
    return list(zip(groups, jnp.split(boosts, cuts), strict=True))


def _boost(alpha: Array, head: Array, mate: Array) -> tuple[Array, Array]:
    p, q = sides(head, mate)
    p, q = p * alpha, q / alpha
    return jnp.where(alpha == 1, head, p + q), jnp.where(alpha == 1, mate, p - q)


def _boosted_entries(factors: Array, array: Array, places: Pairs, numbers: Integers) -> Array:
    """Along the first axis. XLA fuses gathers into one sweep, but would copy for each scatter."""
    rows = np.arange(len(array))
    other, number = rows.copy(), np.full_like(rows, ABSENT)
    other[places.heads], other[places.mates] = places.mates, places.heads
    number[places.heads] = number[places.mates] = numbers
    shape = (-1,) + (1,) * (array.ndim - 1)
    number, is_mate = number.reshape(shape), np.isin(rows, places.mates).reshape(shape)
    swapped = array.at[other].get(unique_indices=True, mode="promise_in_bounds")
    alpha = factors[np.maximum(number, 0)]
    head, mate = _boost(alpha, *select(is_mate, (swapped, array), (array, swapped)))
    return jnp.where(number == ABSENT, array, jnp.where(is_mate, mate, head))


def _with_equal_patterns(matrix: Sparse, pairs: Pairs) -> tuple[Sparse, Pairs, Integers]:
    """Each head and its mate get an entry wherever either has one, and the new ones come last.

    Also returns the places of those pairs of entries, and the number of each one's pair of rows.
    """
    A, values = matrix.pattern, matrix.values
    ones, count = A.ones(), len(A)
    numbers, columns = (ones[pairs.heads] + ones[pairs.mates]).nonzero()
    wanted = np.concatenate([rows[numbers] for rows in pairs]), np.tile(columns, 2)
    old, keys = (rows * np.int64(A.shape[1]) + at for rows, at in ((A.rows, A.columns), wanted))
    every = np.concatenate([old, np.setdiff1d(keys, old)])
    order = np.argsort(every)
    places = order[np.searchsorted(every, keys, sorter=order)].astype(np.int32)
    pattern = A if len(every) == count else Pattern(*np.divmod(every, A.shape[1]), A.shape)
    values = join(values, jnp.zeros(len(every) - count, values.dtype))
    return replace(matrix, values=values, pattern=pattern), Pairs(*np.split(places, 2)), numbers
