"""Sparsity patterns, which are fixed at trace time."""

import hashlib
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

Indices = NDArray[np.int32]
Integers = NDArray[np.integer]


class Terms(NamedTuple):
    """The index tables of sums of products: each term adds left · right to its target.

    They compare by identity, so routines that are made from the same tables are equal.
    """

    target: Integers
    left: Integers
    right: Integers

    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other


class Pattern:
    """Where a matrix's entries lie. Patterns compare by value, so they can key `jit`'s cache."""

    def __init__(self, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]) -> None:
        self.rows: Indices = np.array(rows, dtype=np.int32)
        self.columns: Indices = np.array(columns, dtype=np.int32)
        self.shape = (int(shape[0]), int(shape[1]))

    @cached_property
    def T(self) -> "Pattern":
        transposed = Pattern(self.columns, self.rows, self.shape[::-1])
        transposed.__dict__["T"] = self
        return transposed

    @cached_property
    def product(self) -> Terms:
        """The terms of A x, with the values on the left."""
        return Terms(self.rows, np.arange(len(self), dtype=np.int32), self.columns)

    @cached_property
    def key(self) -> tuple[tuple[int, int], bytes]:
        return self.shape, hashlib.sha256(self.rows.tobytes() + self.columns.tobytes()).digest()

    def ones(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((np.ones(len(self)), (self.rows, self.columns)), self.shape)

    def above(self, other: "Pattern") -> "Pattern":
        m, n = self.shape
        rows = np.concatenate([self.rows, m + other.rows])
        return Pattern(rows, np.concatenate([self.columns, other.columns]), (m + other.shape[0], n))

    def __len__(self) -> int:
        return len(self.rows)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and self.key == other.key

    def __repr__(self) -> str:
        return f"Pattern({self.shape[0]}×{self.shape[1]}, {len(self)} entries)"


def owners(counts: ArrayLike) -> NDArray[np.int64]:
    """The group of each member of consecutive groups: (2, 3) gives 0, 0, 1, 1, 1."""
    return np.repeat(np.arange(np.size(counts)), np.asarray(counts))


def ranks(counts: Integers) -> NDArray[np.int64]:
    """Number the members of consecutive groups from zero: (2, 3) gives 0, 1, 0, 1, 2."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def pairs(groups: Integers) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """All positions (a, b) with b ≤ a that hold the same value in the sorted `groups`."""
    first = np.searchsorted(groups, groups)
    partners = np.arange(len(groups)) - first + 1
    a = owners(partners)
    return a, first[a] + ranks(partners)


def earlier_equals(keys: Integers) -> NDArray[np.int64]:
    """For each key, how many times it occurred before."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts
