"""Sums over index tables, which do all sparse arithmetic."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from jaxipm._backends.fused.builder import Address, Value
from jaxipm._backends.fused.cuda.team import Threads
from jaxipm._backends.fused.ir_types import INT32, bytes_of
from jaxipm._backends.fused.routines import sums
from jaxipm._backends.fused.routines.base import Call, Combine, Frame
from jaxipm._linalg.pattern import Integers, ranks

# In the time of one term: the loads that start a sum, and a step of adding up a group's parts.
START, FOLD = 5, 1


def look_up(table: Address, index: Value) -> Value:
    return (table + index * bytes_of(INT32)).load(INT32)


@dataclass
class Sums:
    """One sum for each of the sorted `targets`. A sum may read those of a lower `level`."""

    targets: Integers
    terms: Sequence[Integers]  # Each term's target, and then the indices that it needs.
    level: Integers | None = None
    combine: Combine = operator.add

    @contextmanager
    def run(
        self, frame: Frame, threads: Threads, count: int, term: Callable[..., list[Value]]
    ) -> Iterator[tuple[Value, list[Value]]]:
        """The block gets a target, and its `count` sums of `term(*indices)`.

        A barrier follows each level, if there are levels.
        """
        function, tables = frame.function, self._tables()
        bounds, targets, starts, *indices = map(frame.table, tables)
        levels = 1 if self.level is None else len(np.unique(self.level))

        def span(own: Value) -> tuple[Value, Value]:
            return look_up(starts, own), look_up(starts, own + 1)

        def terms(_: Value, k: Value) -> list[Value]:
            return term(*(look_up(table, k) for table in indices))

        group = _quickest_group(tables[0], np.diff(tables[2]), threads)
        with function.range(threads.number(0), levels) as level:
            rows = look_up(bounds, level.index), look_up(bounds, level.index + 1)
            with threads.sums(rows, span, count, terms, group, self.combine) as (own, totals):
                yield look_up(targets, own), totals
            if self.level is not None:
                threads.barrier()

    def _tables(self) -> list[np.ndarray]:
        """Within a level the sums go by length, since a warp waits for its longest."""
        target, *indices = self.terms
        owner = np.searchsorted(self.targets, target)
        counts = np.bincount(owner, minlength=len(self.targets))
        level = np.zeros_like(counts) if self.level is None else self.level
        order = np.lexsort((-counts, level))
        by_owner = np.argsort(np.argsort(order)[owner], kind="stable")
        bounds = np.append(np.unique(level[order], return_index=True)[1], len(order))
        starts = np.append(0, np.cumsum(counts[order]))
        return [bounds, self.targets[order], starts, *(column[by_owner] for column in indices)]


def _quickest_group(bounds: Integers, lengths: Integers, threads: Threads) -> int:
    """Of the threads that share a sum. The top of an elimination tree has few sums, but long."""
    places = ranks(np.diff(bounds))

    def time(group: int) -> float:
        longest = lengths[places % (threads.count // group) == 0]  # Of each round.
        return float(np.sum(START + FOLD * np.log2(group) + np.ceil(longest / group)))

    return min((2**power for power in range(threads.warp.bit_length())), key=time)


class SumProducts(sums.SumProducts):
    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        def products(left: Value, right: Value) -> list[Value]:
            factor = threads.entry(calls[0].arguments[0], left)
            return [factor * threads.entry(call.arguments[1], right) for call in calls]

        rows = Sums(np.arange(self.size), self.terms, combine=self.combine)
        threads = Threads(frame.function, self.layout)
        with rows.run(frame, threads, len(calls), products) as (target, totals):
            for call, total in zip(calls, totals, strict=True):
                threads.at(call.result, target).store(total)
