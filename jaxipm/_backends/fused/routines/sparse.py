"""Form and factor a sparse KKT system, and solve with the factor.

The factor is one vector: the slots of the head with each pivot inverted, then −L for each of the
head's entries, then the dense factor of the tail.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxipm._backends.fused.builder import Address
from jaxipm._backends.fused.ir_types import INT32
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Call, Frame, Mergeable, Routine
from jaxipm._backends.fused.routines.dense import Triangle, factor_scratch, substitute
from jaxipm._backends.fused.routines.panels import Panels
from jaxipm._backends.fused.routines.pivots import enlarge_diagonal, inverse_of, with_growth
from jaxipm._backends.fused.routines.sums import (
    WORD,
    read_word,
    read_words,
    run_sums,
    table_of_sums,
    tables_of_sums,
)
from jaxipm._backends.fused.routines.supernodal import Supernodal, supernodal_scratch
from jaxipm._linalg.elimination import Costs, Elimination
from jaxipm._linalg.pattern import Integers, Terms
from jaxipm._linalg.supernodes import Blocking

# The cost of a square tail with pivots of both signs, for which there is no routine.
NEVER = 1e30


def elimination_costs(layout: Layout, signed: bool) -> Costs:
    """A dense multiply-add takes a third of the time of one from a table, for a whole register."""
    square = (NEVER, 0, 0) if signed else (100, 1.5, 1 / (18 * layout.step))
    shortest = 16 if layout.step == 1 else 10
    blocking = Blocking(shortest, widest=32, step=layout.step, cached=4096 // layout.lanes)
    return Costs(level=20, tail=square, blocking=blocking, blocked=(60_000, 0))


@dataclass(frozen=True)
class SparseFactor(Routine):
    """(left, right, diagonal, shift) to the factor of the sums of `terms`, plus the diagonal."""

    terms: Terms
    plan: Elimination

    @property
    def to_L(self) -> int:
        """From an entry's slot to its −L."""
        return self.plan.corner - self.plan.head

    @property
    def growth(self) -> int:
        return self.plan.corner + self.to_L

    @property
    def tail_start(self) -> int:
        return self.layout.padded(self.growth + self.plan.slots - self.plan.growth)

    @cached_property
    def square(self) -> Panels:
        return Panels.packed(self.plan.tail, self.plan.tail, self.layout)

    @property
    def size(self) -> int:
        return self.tail_start + (self.plan.panels.slots if self.plan.panels else self.square.size)

    @property
    def scratch(self) -> int:
        if self.plan.panels:
            return supernodal_scratch(self.layout, self.plan.panels)
        return factor_scratch(self.layout, self.plan.tail)

    def position(self, slots: Integers) -> Integers:
        plan, in_tail = self.plan, slots.astype(np.int64) - self.plan.corner
        if not plan.panels:
            in_tail = self.square.position(*np.divmod(in_tail, max(plan.tail, 1))[::-1])
        growth = slots - plan.growth + self.growth
        later = np.where(slots < plan.growth, self.tail_start + in_tail, growth)
        return np.where(slots < plan.corner, slots, later)

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (products, D, E, shift), W),) = calls
        function, layout, plan = frame.function, self.layout, self.plan
        stride = layout.stride()
        tail = W + self.tail_start * stride
        if plan.tail and layout.step == 1 and not plan.panels:
            with function.range(0, plan.tail) as row:  # Only the lower triangle is read.
                layout.fill_with_zeros(self.square.at(tail, row.index), row.index + 1)
        elif plan.tail:
            layout.fill_with_zeros(tail, self.size - self.tail_start)
        terms = self.terms._replace(target=self.position(self.terms.target))
        targets = np.union1d(
            self.position(np.r_[: plan.corner, plan.growth : plan.slots]), terms.target
        )
        run_sums(
            function, layout, frame.table(table_of_sums(layout, terms, targets)), products, [(D, W)]
        )

        rows = np.arange(len(plan.node_of_row))
        diagonal = frame.table(self.position(plan.slot(rows, rows)) * stride)
        with function.range(0, len(rows)) as loop:
            slot = read_word(diagonal + loop.index * WORD)
            enlarge_diagonal(W + slot, layout, shift, E + loop.index * stride)
        if plan.head:
            self._eliminate_head(frame, W, shift)
        if plan.panels:
            growth = W + (self.growth + plan.head) * stride if plan.signed else None
            Supernodal(frame, layout, plan.panels).factor(tail, growth, shift)
        elif plan.tail:
            Triangle(function, layout, self.square, frame.scratch).factor(tail)

    def _eliminate_head(self, frame: Frame, W: Address, shift: Address) -> None:
        """Level by level: invert the pivots, scale their columns, and update the next level."""
        function, layout, plan = frame.function, self.layout, self.plan
        stride = layout.stride()
        updates, levels = plan.updates, int(plan.level[plan.head - 1]) + 1
        terms = Terms(self.position(updates.target), updates.left + self.to_L, updates.right)
        targets, firsts = np.unique(terms.target, return_index=True)
        which = plan.level_of_slot[updates.target[firsts]] - 1
        tables, offsets = tables_of_sums(layout, terms, targets, which, levels)
        pivots = np.searchsorted(plan.level, np.arange(levels + 1))
        entries = plan.head + np.searchsorted(plan.columns, pivots)
        sums, pivot_of = frame.table(tables), frame.table(plan.pivot_of_slot * stride)
        starts = frame.table(np.column_stack([pivots * stride, entries, offsets]))

        with function.range(0, levels * 3 * WORD, 3 * WORD) as each_level:
            pivot, entry, table, last_pivot, last_entry = read_words(starts + each_level.index, 5)
            with function.range(pivot, last_pivot, stride) as loop:
                value, negative = layout.load_element(W + loop.index), None
                if plan.signed:
                    growth = layout.load_element(W + loop.index + self.growth * stride)
                    value = with_growth(value, layout.load_element(shift), growth)
                    sign = (frame.table(plan.sign) + loop.index // (stride // WORD)).load(INT32)
                    negative = sign < 0
                (W + loop.index).store(inverse_of(value, negative))
            with function.range(entry, last_entry) as loop:
                inverse = layout.load_element(W + read_word(pivot_of + loop.index * WORD))
                slot = W + loop.index * stride
                (slot + self.to_L * stride).store(-(layout.load_element(slot) * inverse))
            run_sums(function, layout, sums + table, W, [(W, W, W)])


@dataclass(frozen=True)
class SparseSolve(Mergeable):
    """(factor, b) to the solution."""

    factor: SparseFactor

    @property
    def size(self) -> int:
        return len(self.factor.plan.node_of_row)

    @property
    def scratch(self) -> int:
        return self.layout.padded(self.factor.plan.tail + 1)

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        function, layout, factor, plan = frame.function, self.layout, self.factor, self.factor.plan
        W, stride, level = calls[0].arguments[0], layout.stride(), plan.level[plan.node_of_row]
        later, entry, earlier = plan.forward
        forward = Terms(later, entry + factor.to_L, earlier)
        table = frame.table(table_of_sums(layout, forward, np.arange(self.size), level))
        run_sums(function, layout, table, W, [(c.result, c.result, c.arguments[1]) for c in calls])

        if plan.tail:
            rows = frame.table(plan.row_of_node[plan.head :].astype(np.int64) * stride)
            dense = [frame.scratch + index * self.scratch * stride for index in range(len(calls))]

            def exchange(back: bool) -> None:
                with function.range(0, plan.tail) as loop:
                    row = read_word(rows + loop.index * WORD)
                    for call, vector in zip(calls, dense, strict=True):
                        ends = [call.result + row, vector + loop.index * stride]
                        ends[not back].store(layout.load_element(ends[back]))

            exchange(back=False)
            tail = W + factor.tail_start * stride
            if plan.panels:
                for vector in dense:
                    Supernodal(frame, layout, plan.panels).solve(tail, vector)
            else:
                substitute(function, layout, factor.square, tail, [(v, v) for v in dense])
            exchange(back=True)

        # Dividing by the pivot is the first term of each backward sum.
        head = np.sort(plan.row_of_node[: plan.head])
        pivots = Terms(head, plan.node_of_row[head], head)
        backward = Terms(*map(np.concatenate, zip(pivots, forward[::-1], strict=True)))
        table = frame.table(table_of_sums(layout, backward, head, -level[head]))
        run_sums(function, layout, table, W, [(call.result, call.result) for call in calls])
