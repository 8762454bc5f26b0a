"""Give each vector that outlives its pass a place in one arena."""

import bisect
from collections.abc import Iterator, Sequence

from jaxipm._backends.fused.graph import Node
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.schedule import Calls, Pass, Repeat, Step, place_of
from jaxipm._backends.fused.sections import Section

ALIGNMENT = 64


class Arena:
    """Places are reused, lowest first, which keeps the memory that a solve touches small.

    With a `guard`, none is reused and that many bytes lie free after each, for tests to watch.
    No place crosses the offset `boundary`, so the bytes before it may lie in a faster memory.
    The `cold` vectors lie after it. The inputs that stay `outside` get no place.
    """

    def __init__(
        self,
        layout: Layout,
        steps: list[Step],
        outputs: list[Node],
        guard: int = 0,
        boundary: int = 0,
        sections: Sequence[Section] = (),
        outside: Sequence[Node] = (),
        cold: Sequence[Node] = (),
    ) -> None:
        self.layout, self.guard, self.boundary, self.cold = layout, guard, boundary, cold
        self.offsets: dict[Node | Calls, int] = {}  # A call's own is its scratch space.
        self.offsets |= dict.fromkeys(outside, 0)
        self.size = 0
        self.size_before_boundary = 0
        self.taken: list[tuple[int, int]] = [(boundary, boundary)] if boundary else []
        self._extents: dict[Node | Calls, tuple[int, int]] = {}
        # What the sections keep comes first, and is never reused. This is where each one's ends.
        self.ends: list[int] = []
        for section in sections:
            for node in section.kept:
                self._take(node, layout.bytes(node.size or 1, node.dtype))
            self.ends.append(self.size)
        for section in sections:
            self._plan(section.steps, set())
        self._plan(steps, {place_of(node)[0] for node in outputs})

    def _plan(self, steps: list[Step], kept: set[Node]) -> None:
        last_read = {owner: step for step in steps for owner in _read_by(step)}
        own: list[Node] = []
        for step in steps:
            for node in _written_by(step):
                stored = not isinstance(step, Pass) or node not in step.nodes
                if node not in self.offsets and (stored or node in last_read or node in kept):
                    self._take(node, self.layout.bytes(node.size or 0, node.dtype))
                    own.append(node)
            if isinstance(step, Calls):
                node = step.nodes[0]
                scratch = len(step.nodes) * node.param.scratch
                self._take(step, self.layout.bytes(scratch, node.dtype))
                self._release(step)
            if isinstance(step, Repeat):
                self._plan(step.steps, set())
            for node in [node for node in own if last_read.get(node) is step and node not in kept]:
                self._release(node)
                own.remove(node)
        for node in own:
            self._release(node)

    def _take(self, owner: Node | Calls, size: int) -> None:
        room = -(-(size + self.guard) // ALIGNMENT) * ALIGNMENT
        start = self.boundary if owner in self.cold else 0
        for first, last in self.taken:
            if first - start >= room:
                break
            start = max(start, -(-(last + self.guard) // ALIGNMENT) * ALIGNMENT)
        self.offsets[owner] = start
        self._extents[owner] = start, start + size
        bisect.insort(self.taken, self._extents[owner])
        self.size = max(self.size, start + room)
        if start < self.boundary:
            self.size_before_boundary = max(self.size_before_boundary, start + room)

    def _release(self, owner: Node | Calls) -> None:
        if not self.guard:
            self.taken.remove(self._extents[owner])


def read_by_routines_alone(steps: list[Step], outputs: list[Node]) -> list[Node]:
    """Such inputs are matrices, and nothing writes to their memory."""

    def others(steps: list[Step]) -> Iterator[Node]:
        for step in steps:
            if isinstance(step, Repeat):
                yield from (*_written_by(step), *others(step.steps))
            elif not isinstance(step, Calls):
                yield from _read_by(step)

    needed = {*others(steps), *(place_of(node)[0] for node in outputs)}
    return [s for s in steps if isinstance(s, Node) and s.op == "input" and s not in needed]


def _written_by(step: Step) -> Iterator[Node]:
    if isinstance(step, Repeat):
        nodes = [carry.inside for carry in step.carries]
    elif isinstance(step, Node):
        nodes = [step]
    else:
        nodes = step.nodes + [store.target for store in getattr(step, "stores", [])]
    return (place_of(node)[0] for node in nodes if node.size is not None)


def _read_by(step: Step) -> Iterator[Node]:
    """The owners of the memory that a step reads. A pass keeps its own values in registers."""
    if isinstance(step, Repeat):
        yield from _written_by(step)
        for inner in step.steps:
            yield from _read_by(inner)
        return
    nodes = [step] if isinstance(step, Node) else step.nodes
    read = {arg for node in nodes for arg in node.args}
    if isinstance(step, Pass):
        read = (read | {store.source for store in step.stores}) - set(nodes)
    yield from (place_of(node)[0] for node in read if node.size is not None)
