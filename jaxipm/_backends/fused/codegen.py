"""Turn a schedule into IR.

Scalars live in registers, and vectors in the arena. Lanes share one flow of control: a loop runs
while any lane needs it, and a lane that has left keeps its values under a mask. So no lane's
result depends on another's.
"""

import abc
import functools
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from jaxipm._backends.fused import operations
from jaxipm._backends.fused.buffers import Arena
from jaxipm._backends.fused.builder import Address, Carried, Function, Index, Value
from jaxipm._backends.fused.graph import BOOL, Node
from jaxipm._backends.fused.ir_types import vector_of
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Call, Frame, Tables, call_routine
from jaxipm._backends.fused.schedule import Calls, Pass, Repeat, Step, Store, place_of


class Generator(abc.ABC):
    """A target says where vectors lie and how inputs get there."""

    def __init__(
        self,
        function: Function,
        layout: Layout,
        arena: Arena,
        tables: Tables,
        tables_address: Address,
    ) -> None:
        self.function, self.layout, self.offsets = function, layout, arena.offsets
        self.tables, self.tables_address = tables, tables_address
        self.scalars: dict[Node, Value] = {}
        # The lanes that the innermost loop still runs for.
        self.active = function.constant(layout.element(BOOL), True)

    @abc.abstractmethod
    def memory(self, offset: int, storing: bool = False) -> Address:
        """Where the arena starts, for the buffer at this offset."""

    @abc.abstractmethod
    def load_input(self, node: Node) -> None: ...

    @abc.abstractmethod
    def positions(self, size: int, values: list[Value]) -> AbstractContextManager[Carried]:
        """The loop of a pass. It counts in bytes of its reals, which leaves constant offsets."""

    @abc.abstractmethod
    def totals(self, size: int, reductions: list[Node], partial: list[Value]) -> list[Value]:
        """The results of a pass's reductions, from what its loop has left."""

    @abc.abstractmethod
    def copy_part(self, node: Node) -> None:
        """Run a `dynamic_slice` or an `update`."""

    def goes_on(self, active: Value) -> Value:
        """Whether a loop turns again."""
        return self.layout.any(active)

    def run(self, steps: list[Step]) -> None:
        for step in steps:
            self.step(step)

    def step(self, step: Step) -> None:
        if isinstance(step, Pass):
            self._pass(step)
        elif isinstance(step, Calls):
            self._calls(step)
        elif isinstance(step, Repeat):
            self._repeat(step)
        elif step.op == "input":
            self.load_input(step)
        elif step.op in ("dynamic_slice", "update"):
            self.copy_part(step)
        elif step.op == "element":
            self.scalars[step] = self.layout.load_element(self.address(step.args[0]), step.dtype)
        else:
            self.scalars[step] = _apply(step, self.scalar)

    def scalar(self, node: Node) -> Value:
        if node.op == "constant":
            return self.function.constant(self.layout.element(node.dtype), node.param)
        return self.scalars[node]

    def address(self, node: Node, storing: bool = False) -> Address:
        if not node.size:
            return self.memory(0)
        owner, offset = place_of(node)
        start = self.offsets[owner]
        return self.memory(start, storing) + (start + offset * self.layout.stride(node.dtype))

    def _pass(self, step: Pass) -> None:
        function, layout = self.function, self.layout
        read = [arg for node in step.nodes for arg in node.args] + [s.source for s in step.stores]
        values = {
            node: layout.spread(self.scalar(node))
            for node in dict.fromkeys(read)
            if node.size is None
        }
        masks = {n: layout.as_mask(v) for n, v in values.items() if n.dtype == BOOL and v.width > 1}
        stores = [(store, *self._source_and_lanes(store, step)) for store in step.stores]
        reductions = [node for node in step.nodes if node.op == "reduce"]
        identities = [
            function.constant(
                layout.register(node.dtype), operations.identity(node.param, node.dtype)
            )
            for node in reductions
        ]
        with self.positions(step.size, identities) as loop:

            @functools.cache
            def advanced(base: Value, stride: int) -> Address:
                own, index = layout.stride(), loop.index
                if stride != own:
                    index = index * (stride // own) if stride > own else index // (own // stride)
                return Address(base) + index

            def here(node: Node, storing: bool = False) -> Address:
                start = self.address(node, storing)
                return advanced(start.base, layout.stride(node.dtype)) + start.offset

            def value(node: Node) -> Value:
                if node in masks:
                    return masks[node] < 0
                if node.op == "iota" and node not in values:
                    values[node] = self._indices(loop.index, node.dtype)
                if node not in values:
                    values[node] = layout.load(here(node), node.dtype)
                return values[node]

            inside = self._inside(step.size, loop.index)
            for node in step.nodes:
                if node.op != "reduce":
                    if node.op == "iota":
                        value(node)
                    elif node.op == "select":
                        values[node] = layout.blend(*map(value, node.args))
                    else:
                        values[node] = _apply(node, value)
                    if node in self.offsets:
                        layout.store(here(node), values[node])
                    continue
                index, term = reductions.index(node), value(node.args[0])
                term = term if inside is None else inside.select(term, identities[index])
                loop.values[index] = combination(node)(term, loop.values[index])

            # Every load comes before these stores, which may replace what the pass reads.
            for store, new, lanes in [(s, value(source), lanes) for s, source, lanes in stores]:
                target = store.target
                offset = store.offset * layout.stride(target.dtype)
                mask = inside if store.offset + store.size != target.size else None
                mask = mask if lanes is None else lanes < 0
                if mask is not None:
                    new = layout.blend(mask, new, layout.load(here(target) + offset, target.dtype))
                layout.store(here(target, storing=True) + offset, new)
        self.scalars |= zip(
            reductions, self.totals(step.size, reductions, loop.values), strict=True
        )

    def _source_and_lanes(self, store: Store, step: Pass) -> tuple[Node, Value | None]:
        """What a store writes, and the mask of its lanes if not all.

        A choice between a new vector and the one that it replaces only narrows that mask.
        """
        source = store.source
        if not store.masked or self.layout.lanes == 1:
            return source, None
        if source.op == "select" and source in step.nodes:
            condition, new, old = source.args
            if condition.size is None and place_of(old) == (store.target, store.offset):
                return new, self.layout.as_mask(self.active & self.scalar(condition))
        return source, self.layout.as_mask(self.active)

    def _inside(self, size: int, position: Index) -> Value | None:
        """Which elements of the register at this byte lie before a vector's end, if not all."""
        step, stride = self.layout.step, self.layout.stride()
        if size % step == 0:
            return None
        room = [(size - index) * stride for index in range(step)]
        here = operations.convert(self.function.value(position), self.layout.mask)
        return self.function.constant(vector_of(here.type, step), room) > here.splat(step)

    def _indices(self, position: Index, dtype: np.dtype) -> Value:
        """Of the elements in the register at this byte."""
        layout, function = self.layout, self.function
        first = function.value(position // layout.stride())
        first = operations.convert(first, operations.DTYPES[dtype])
        steps = function.constant(layout.register(dtype), [*range(layout.step)] * layout.lanes)
        return layout.spread(first) + steps

    def _calls(self, step: Calls) -> None:
        calls = [
            Call(node.param, [self.address(arg) for arg in node.args], self.address(node))
            for node in step.nodes
        ]
        scratch = self.memory(self.offsets[step]) + self.offsets[step]
        frame = Frame(self.function, scratch, self.tables, self.tables_address, self.active)
        call_routine(frame, calls)

    def _repeat(self, step: Repeat) -> None:
        layout, loop, outer = self.layout, step.loop, self.active
        scalars = [carry for carry in step.carries if carry.inside.size is None]
        entering = outer & self.scalar(loop.enter)
        first = [entering, *(self.scalar(carry.initial[0].node) for carry in scalars)]
        with self.function.when(layout.any(entering), first) as block:
            self.active, *old = block.values
            self.scalars |= {carry.inside: value for carry, value in zip(scalars, old, strict=True)}
            self.run(step.steps)
            for index, carry in enumerate(scalars):
                new = self.scalar(carry.following[0].node)
                masked = carry in step.needed_after and layout.lanes > 1
                block.values[1 + index] = self.active.select(new, old[index]) if masked else new
            if loop.again is not None:
                block.values[0] = self.active & self.scalar(loop.again)
                block.again = self.goes_on(block.values[0])
        self.active = outer
        self.scalars |= {c.after: value for c, value in zip(scalars, block.values[1:], strict=True)}


def _apply(node: Node, value: Callable[[Node], Value]) -> Value:
    kind = node.args[0].dtype.kind
    return operations.apply(node.op, [value(arg) for arg in node.args], kind, node.dtype)


def combination(reduction: Node) -> Callable[[Value, Value], Value]:
    return operations.OPERATIONS[reduction.dtype.kind][reduction.param]
