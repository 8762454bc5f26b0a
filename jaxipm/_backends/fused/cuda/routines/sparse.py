"""Form and factor a sparse KKT system, and solve with the factor.

The factor is one vector: the slots of the head with each pivot inverted, and then the `Triangle`
of the tail. As there, an entry is one of L Λ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxipm._backends.fused.builder import Address, Value
from jaxipm._backends.fused.cuda.routines.sums import Sums, look_up
from jaxipm._backends.fused.cuda.routines.triangle import PANEL, Triangle, shift_diagonal
from jaxipm._backends.fused.cuda.team import Team, Threads
from jaxipm._backends.fused.routines.base import Call, Frame, Mergeable, Routine
from jaxipm._backends.fused.routines.pivots import inverse_of
from jaxipm._linalg.elimination import SWEEPS, Costs, Elimination
from jaxipm._linalg.pattern import Integers, Terms

# In the time of one thread's term from a table: the chain of loads that starts a level's sums, a
# step of a dense substitution, and a dense multiply-add.
LEVEL, DENSE_STEP, DENSE_TERM = 4, 0.5, 0.1
# The model has no term that is linear in the tail's order, so it is fitted at this order.
USUAL_TAIL = 32


def elimination_costs(team: Team) -> Costs:
    """While the team waits, each of its threads could have done a term."""
    per_pivot = (LEVEL / PANEL + SWEEPS * DENSE_STEP) * team.threads
    tail = 0, per_pivot / USUAL_TAIL, DENSE_TERM / 6
    return Costs((1 + SWEEPS) * LEVEL * team.threads, tail)


@dataclass(frozen=True)
class SparseFactor(Routine):
    """(left, right, E, shift) to the factor of the matrix that `terms` sum, with E added."""

    terms: Terms
    plan: Elimination

    @property
    def tail(self) -> Triangle:
        return Triangle(self.plan.tail, int(np.sum(self.plan.sign[self.plan.head :] < 0)))

    @property
    def size(self) -> int:
        return self.plan.corner + self.tail.size

    def position(self, slots: Integers) -> Integers:
        """A pivot's growth needs no place of its own: its terms are enlarged as they are added."""
        plan, slots = self.plan, slots.astype(np.int64)
        grows = slots >= plan.growth
        rows = plan.row_of_node[slots[grows] - plan.growth]
        slots[grows] = plan.slot(rows, rows)
        column, row = np.divmod(slots - plan.corner, max(plan.tail, 1))
        return np.where(slots < plan.corner, slots, plan.corner + Triangle.position(row, column))

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (left, right, E, shift), W),) = calls
        threads, plan = Threads(frame.function, self.layout), self.plan

        def product(i: Value, j: Value) -> list[Value]:
            return [threads.entry(left, i) * threads.entry(right, j)]

        terms = self.terms._replace(target=self.position(self.terms.target))
        sums = Sums(np.arange(plan.corner + self.tail.inverses), terms)
        with sums.run(frame, threads, 1, product) as (target, (total,)):
            threads.at(W, target).store(total)
        rows = np.arange(len(plan.node_of_row))
        diagonal = frame.table(self.position(plan.slot(rows, rows)))
        shift_diagonal(threads, W, len(rows), lambda row: look_up(diagonal, row), shift, E)
        if plan.head:
            self._eliminate_head(frame, threads, W, shift)
        if plan.tail:
            self.tail.factor(threads, threads.at(W, plan.corner), shift)

    def _eliminate_head(self, frame: Frame, threads: Threads, W: Address, shift: Address) -> None:
        """Level by level, each entry takes all its updates, and a pivot is then inverted."""
        plan, (slots, left, right) = self.plan, self.plan.updates
        terms = [self.position(slots), left, right, plan.pivot_of_slot[left]]
        terms += [np.where(slots >= plan.growth, 1, 0)] if plan.signed else []
        targets = np.union1d(np.arange(plan.head), terms[0])
        sums = Sums(targets, terms, plan.level_of_slot[np.minimum(targets, plan.corner)])

        def update(left: Value, right: Value, pivot: Value, *grows: Value) -> list[Value]:
            term = threads.entry(W, left) * threads.entry(W, pivot)
            if grows:
                term *= grows[0].differs(0).select(1 + threads.entry(shift, 0), 1)
            return [term * threads.entry(W, right)]

        signs = frame.table(plan.sign)
        with sums.run(frame, threads, 1, update) as (target, (total,)):
            value = threads.entry(W, target) - total
            with frame.function.when(target < plan.head, [value]) as pivot:
                pivot.values = [inverse_of(value, look_up(signs, target) < 0)]
            threads.at(W, target).store(*pivot.values)


@dataclass(frozen=True)
class SparseSolve(Mergeable):
    """(factor, b) to the solution."""

    factor: SparseFactor

    @property
    def size(self) -> int:
        return len(self.factor.plan.node_of_row)

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        threads, plan = Threads(frame.function, self.layout), self.factor.plan
        W, level = calls[0].arguments[0], plan.level[plan.node_of_row]

        def times_known(factor: Value, row: Value) -> list[Value]:
            return [factor * threads.entry(call.result, row) for call in calls]

        def forward(slot: Value, row: Value, pivot: Value) -> list[Value]:
            return times_known(threads.entry(W, slot) * threads.entry(W, pivot), row)

        def backward(slot: Value, row: Value) -> list[Value]:
            return times_known(threads.entry(W, slot), row)

        sums = Sums(np.arange(self.size), (*plan.forward, plan.columns), level)
        with sums.run(frame, threads, len(calls), forward) as (row, totals):
            for call, total in zip(calls, totals, strict=True):
                threads.at(call.result, row).store(threads.entry(call.arguments[1], row) - total)

        if plan.tail:
            rows = frame.table(plan.row_of_node[plan.head :])
            vectors = [(call.result, call.result) for call in calls]
            self.factor.tail.solve(
                threads, threads.at(W, plan.corner), vectors, lambda i: look_up(rows, i)
            )
        if plan.tail and plan.head:
            threads.barrier()
        if plan.head:
            head, nodes = np.sort(plan.row_of_node[: plan.head]), frame.table(plan.node_of_row)
            sums = Sums(head, plan.backward, -level[head])
            with sums.run(frame, threads, len(calls), backward) as (row, totals):
                inverse = threads.entry(W, look_up(nodes, row))
                for call, total in zip(calls, totals, strict=True):
                    threads.at(call.result, row).store(
                        (threads.entry(call.result, row) - total) * inverse
                    )
