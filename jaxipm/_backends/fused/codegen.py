"""Turn a schedule into IR.

Scalars live in registers, and vectors in the arena. Lanes share one flow of control: a loop runs
while any lane needs it, and a lane that has left keeps its values under a mask. So no lane's
result depends on another's.
"""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np

from jaxipm._backends.fused import operations
from jaxipm._backends.fused.buffers import Arena
from jaxipm._backends.fused.builder import INT64, Address, Function, Index, Value, vector_of
from jaxipm._backends.fused.graph import BOOL, Node
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Call, Tables, call_routine
from jaxipm._backends.fused.schedule import Calls, Pass, Repeat, Step, place_of


class Host(Protocol):
    """What the generated code needs from the function around it."""

    function: Function
    arena: Address
    # The same address, in a form that LLVM cannot tell is equal. It would turn a blend with a
    # vector's old value into a masked store, which is ten times slower on AMD's processors.
    arena_alias: Address
    tables: Address

    def load_input(self, node: Node, to: Address) -> None: ...

    def uninterrupted(self) -> Value: ...


class Generator:
    def __init__(self, host: Host, layout: Layout, arena: Arena, tables: Tables) -> None:
        self.host, self.function, self.layout = host, host.function, layout
        self.offsets, self.tables = arena.offsets, tables
        self.scalars: dict[Node, Value] = {}
        # The lanes that the innermost loop still runs for.
        self.active = self.function.constant(layout.element(BOOL), True)

    def run(self, steps: list[Step]) -> None:
        for step in steps:
            if isinstance(step, Pass):
                self._pass(step)
            elif isinstance(step, Calls):
                self._calls(step)
            elif isinstance(step, Repeat):
                self._repeat(step)
            elif step.op == "input":
                self.host.load_input(step, self.address(step))
            elif step.op in ("dynamic_slice", "update"):
                self._dynamic(step)
            elif step.op == "element":
                self.scalars[step] = self.layout.load_element(
                    self.address(step.args[0]), step.dtype
                )
            else:
                self.scalars[step] = _apply(step, self.scalar)

    def scalar(self, node: Node) -> Value:
        if node.op == "constant":
            return self.function.constant(self.layout.element(node.dtype), node.param)
        return self.scalars[node]

    def address(self, node: Node, base: Address | None = None) -> Address:
        owner, offset = place_of(node)
        start = self.offsets[owner] + offset * self.layout.stride(node.dtype) if node.size else 0
        return (base or self.host.arena) + start

    def _pass(self, step: Pass) -> None:
        function, layout = self.function, self.layout
        read = [arg for node in step.nodes for arg in node.args] + [s.source for s in step.stores]
        values = {
            node: layout.spread(self.scalar(node))
            for node in dict.fromkeys(read)
            if node.size is None
        }
        reductions = [node for node in step.nodes if node.op == "reduce"]
        identities = [
            function.constant(
                layout.register(node.dtype), operations.identity(node.param, node.dtype)
            )
            for node in reductions
        ]
        # Counting in bytes leaves one addition in the loop, and constant offsets.
        stride = layout.stride()
        with function.range(0, step.size * stride, layout.step * stride, identities) as loop:

            @functools.cache
            def base(arena: Address, ratio: int) -> Address:
                return arena + (loop.index if ratio == 1 else loop.index // ratio)

            def here(node: Node, arena: Address = self.host.arena) -> Address:
                return self.address(node, base(arena, stride // layout.stride(node.dtype)))

            def value(node: Node) -> Value:
                if node not in values:
                    values[node] = layout.load(here(node), node.dtype)
                return values[node]

            inside = self._inside(step.size, loop.index)
            for node in step.nodes:
                if node.op != "reduce":
                    values[node] = _apply(node, value)
                    if node in self.offsets:
                        layout.store(here(node), values[node])
                    continue
                index, term = reductions.index(node), value(node.args[0])
                term = term if inside is None else inside.select(term, identities[index])
                loop.values[index] = _combination(node)(term, loop.values[index])

            # Every load comes before these stores, which may replace what the pass reads.
            for store, new in [(store, value(store.source)) for store in step.stores]:
                target = store.target
                offset = store.offset * layout.stride(target.dtype)
                mask = inside if store.offset + store.size != target.size else None
                mask = self.active if store.masked and layout.lanes > 1 else mask
                if mask is not None:
                    new = mask.select(new, layout.load(here(target) + offset, target.dtype))
                layout.store(here(target, self.host.arena_alias) + offset, new)
        for node, partial in zip(reductions, loop.values, strict=True):
            self.scalars[node] = layout.fold(_combination(node), partial)

    def _inside(self, size: int, position: Index) -> Value | None:
        """Which elements of the register at this byte lie before a vector's end, if not all."""
        step, stride = self.layout.step, self.layout.stride()
        if size % step == 0:
            return None
        room = [(size - index) * stride for index in range(step)]
        return self.function.constant(vector_of(INT64, step), room) > self.function.value(
            position
        ).splat(step)

    def _calls(self, step: Calls) -> None:
        calls = [
            Call(node.param, [self.address(arg) for arg in node.args], self.address(node))
            for node in step.nodes
        ]
        scratch = self.host.arena + self.offsets[step]
        call_routine(self.function, self.tables, self.host.tables, scratch, calls)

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
                block.again = layout.any(block.values[0]) & self.host.uninterrupted()
        self.active = outer
        self.scalars |= {c.after: value for c, value in zip(scalars, block.values[1:], strict=True)}

    def _dynamic(self, node: Node) -> None:
        """Each lane has its own position, so these copy entry by entry."""
        function, layout = self.function, self.layout
        vector, start, part = (*node.args, node)[:3]
        stride = layout.stride(node.dtype)
        entry = INT64 if stride == 8 * layout.lanes else operations.DTYPES[np.dtype(np.int32)]

        def copy(source: Address, to: Address, size: int, step: int) -> None:
            with function.range(0, size, step) as loop:
                (to + loop.index).store((source + loop.index).load(entry))

        if node.op == "update" and place_of(node)[0] is node:
            size, step = (node.size or 0) * stride, stride // layout.lanes
            copy(self.address(vector), self.address(node), size, step)
        array = self.address(node if node.op == "update" else vector)
        for lane in range(layout.lanes):
            with function.when(self.active[lane]):
                position = self.scalar(start)[lane].cast("sext", INT64) * stride
                ends = [array + position, self.address(part)]
                source, to = (end + lane * stride // layout.lanes for end in ends)
                if node.op == "update":
                    source, to = to, source
                copy(source, to, (part.size or 0) * stride, stride)


def _apply(node: Node, value: Callable[[Node], Value]) -> Value:
    kind = node.args[0].dtype.kind
    return operations.apply(node.op, [value(arg) for arg in node.args], kind, node.dtype)


def _combination(reduction: Node) -> Callable[[Value, Value], Value]:
    return operations.OPERATIONS[reduction.dtype.kind][reduction.param]
