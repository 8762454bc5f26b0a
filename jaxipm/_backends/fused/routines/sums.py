"""Sums of products over index tables, which do all sparse arithmetic.

A table is a list of *runs*. A run is its number of sums and of terms in each, and then for each
sum the target and its pairs of factors, all as offsets in bytes. Equal lengths let short sums be
unrolled, and spare the processor a guess at where each ends. A run of no sums ends the table.
"""

import functools
import itertools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxipm._backends.fused.builder import Address, Function, Value
from jaxipm._backends.fused.ir_types import INT32, INT64
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Call, Combine, Frame, Mergeable
from jaxipm._linalg.pattern import Integers, Terms, ranks
from jaxipm._linalg.symbolic import inverse

MOST_UNROLLED = 4
WORD = 4
# Sums are sorted by length only among so many neighbours, so that memory is swept once.
SORTED_TOGETHER = 2048
# Terms that repeat are unrolled, up to so many, if they come at least so many times.
LONGEST_PERIOD, LEAST_REPEATS = 16, 4


def table_of_sums(
    layout: Layout, terms: Terms, targets: Integers, level: Integers | None = None
) -> np.ndarray:
    """One sum for each of the sorted `targets`. A sum may read those of a lower `level`."""
    one_table = np.zeros(len(targets), np.int64)
    return tables_of_sums(layout, terms, targets, one_table, 1, level)[0]


def tables_of_sums(
    layout: Layout,
    terms: Terms,
    targets: Integers,
    which: Integers,
    count: int,
    level: Integers | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """So many tables in one array, and their offsets. `which` has each target's table."""
    owner = np.searchsorted(targets, terms.target)
    counts = np.bincount(owner, minlength=len(targets))
    keys = which if level is None else level, which
    stretch = inverse(np.lexsort(keys)) // SORTED_TOGETHER
    order = np.lexsort((counts, stretch, *keys))
    lengths, which = counts[order], which[order]
    opens = (np.diff(lengths, prepend=-1) != 0) | (np.diff(which, prepend=-1) != 0)
    words = 1 + 2 * lengths + 2 * opens
    starts = np.cumsum(words) + which - (1 + 2 * lengths)
    ends = np.cumsum(np.bincount(which, words, count).astype(np.int64) + 1)

    table = np.zeros(ends[-1], np.int64)
    table[starts[opens] - 2] = np.diff(np.flatnonzero(opens), append=len(order))
    table[starts[opens] - 1] = lengths[opens]
    table[starts] = targets[order].astype(np.int64) * layout.stride()
    by_owner = np.argsort(owner, kind="stable")
    places = np.repeat(starts[np.argsort(order)], counts) + 1 + 2 * ranks(counts)
    for side, factors in enumerate((terms.left, terms.right)):
        table[places + side] = factors[by_owner].astype(np.int64) * layout.stride()
    return table, WORD * np.concatenate([[0], ends])


def read_word(address: Address) -> Value:
    return address.load(INT32).cast("zext", INT64)


def read_words(address: Address, count: int) -> list[Value]:
    return [read_word(address + index * WORD) for index in range(count)]


def run_sums(
    function: Function,
    layout: Layout,
    table: Address,
    left: Address,
    vectors: list[tuple[Address, ...]],
    combine: Combine = operator.add,
) -> None:
    """For each (right, result) or (right, result, base): result = base + Σ left · right."""
    width = len(vectors[0])

    def body(function: Function, table: Address, left: Address, *rest: Address) -> None:
        groups = [rest[start : start + width] for start in range(0, len(rest), width)]
        _Sums(function, layout, left, groups, combine).run(table)

    name, key = f"sums.{layout.real}", (width, len(vectors), combine)
    function.subroutine(name, key, body, table, left, *itertools.chain(*vectors))


@dataclass
class _Sums:
    function: Function
    layout: Layout
    left: Address
    vectors: list[tuple[Address, ...]]
    combine: Combine

    def run(self, table: Address) -> None:
        function = self.function
        with function.when(read_word(table) > 0, [table.pointer]) as runs:
            head = Address(runs.values[0])
            count, length, first = read_word(head), read_word(head + WORD), head + 2 * WORD
            size = count * (length * (2 * WORD) + WORD)
            for known in function.cases(length, MOST_UNROLLED + 1):
                with function.when(True, [function.value(0)]) as sums:
                    entry = first + sums.values[0]
                    self._sum(entry, length if known is None else known)
                    sums.values[0] += (length if known is None else known) * (2 * WORD) + WORD
                    sums.again = sums.values[0] < size
            following = first + size
            runs.values, runs.again = [following.pointer], read_word(following) > 0

    def _sum(self, entry: Address, length: Value | int) -> None:
        layout, target = self.layout, read_word(entry)
        totals = [[layout.load_element(base + target) for base in v[2:]] for v in self.vectors]
        if isinstance(length, int):
            for index in range(length):
                for total, term in zip(totals, self._terms(entry + 2 * index * WORD), strict=True):
                    total.append(term)
        zero = self.function.constant(layout.element(), 0)
        # A sum needs no zero to start from, unless it is empty.
        start = [] if self.combine is operator.add else [zero]
        sums = [functools.reduce(self.combine, start + total or [zero]) for total in totals]
        if not isinstance(length, int):
            with self.function.range(0, length * (2 * WORD), 2 * WORD, sums) as loop:
                loop.values = list(map(self.combine, loop.values, self._terms(entry + loop.index)))
            sums = loop.values
        for (_, result, *_), value in zip(self.vectors, sums, strict=True):
            (result + target).store(value)

    def _terms(self, entry: Address) -> list[Value]:
        # One load brings both offsets, since loads are what limits these loops.
        both = (entry + WORD).load(INT64)
        factor = self.layout.load_element(self.left + both % 2**32)
        place = both // 2**32
        return [factor * self.layout.load_element(right + place) for right, *_ in self.vectors]


class _Period(NamedTuple):
    """Terms that repeat, as those of equal cones do. They need no table."""

    repeats: int
    # Each one's target, left factor and right factor, as the first index and its step.
    terms: list[list[tuple[int, int]]]


def _period_of(terms: Terms, size: int) -> _Period | None:
    """Each target must have all its terms within one period."""
    total = len(terms.target)
    if len(np.unique(terms.target)) < size:
        return None
    table = np.stack(terms, axis=-1)[np.argsort(terms.target, kind="stable")]
    for length in range(1, min(LONGEST_PERIOD, total // LEAST_REPEATS) + 1):
        if total % length or table[length - 1, 0] == table[length, 0]:
            continue
        periods = table.reshape(-1, length, len(terms))
        steps = np.diff(periods, axis=0)
        if (steps == steps[0]).all() and (steps[0, :, 0] == size / len(periods)).all():
            indices = np.stack([periods[0], steps[0]], axis=-1).tolist()
            return _Period(len(periods), [[*map(tuple, term)] for term in indices])
    return None


@dataclass(frozen=True)
class SumProducts(Mergeable):
    """(left, right) to the sums of these terms."""

    length: int
    terms: Terms
    combine: Combine

    @property
    def size(self) -> int:
        return self.length

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        if period := _period_of(self.terms, self.size):
            self._repeat(frame.function, period, calls)
            return
        table = frame.table(table_of_sums(self.layout, self.terms, np.arange(self.size)))
        vectors: list[tuple[Address, ...]] = [(call.arguments[1], call.result) for call in calls]
        run_sums(frame.function, self.layout, table, calls[0].arguments[0], vectors, self.combine)

    def _repeat(self, function: Function, period: _Period, calls: Sequence[Call]) -> None:
        layout, zero = self.layout, function.constant(self.layout.element(), 0)
        start = [] if self.combine is operator.add else [zero]
        with function.range(0, period.repeats) as loop:

            def at(vector: Address, first: int, step: int) -> Address:
                return vector + loop.index * (step * layout.stride()) + first * layout.stride()

            for call in calls:
                sums: dict[tuple[int, int], list[Value]] = {}
                for target, *factors in period.terms:
                    left, right = (
                        layout.load_element(at(vector, *index))
                        for vector, index in zip(call.arguments, factors, strict=True)
                    )
                    sums.setdefault(target, [*start]).append(left * right)
                for target, terms in sums.items():
                    at(call.result, *target).store(functools.reduce(self.combine, terms))
