"""Put the graph's nodes in order, and fuse elementwise work into as few passes as possible.

Time goes round in three phases: scalar arithmetic, then passes over vectors, then routines and
loops. Reductions and routines come as early as they can, so that routines which read the same
matrix meet and can share one sweep over it. Elementwise work comes as late as it can, so that
most of it stays in registers.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field

from jaxipm._backends.fused.graph import Carry, Loop, Node, Pieces, Region

SCALARS, PASSES, CALLS = range(3)
MOST_MERGED = 3

VIEWS = ("slice", "result", "concatenate")
CALLED = ("input", "call", "loop", "dynamic_slice", "update")
# Of all but elementwise arithmetic. A view takes no time.
PHASES = dict.fromkeys(VIEWS) | dict.fromkeys(CALLED, CALLS) | {"carry": SCALARS, "reduce": PASSES}


@dataclass(eq=False)
class Store:
    """Write `source`, a vector or a repeated scalar, into the memory of `target`."""

    source: Node
    target: Node
    offset: int
    size: int
    masked: bool = False  # Whether lanes that have left the loop must keep their old values.


@dataclass(eq=False)
class Pass:
    """One loop over vectors of one size."""

    size: int
    nodes: list[Node] = field(default_factory=list)
    stores: list[Store] = field(default_factory=list)


@dataclass(eq=False)
class Calls:
    """Calls of one routine that share their first argument."""

    nodes: list[Node]


@dataclass(eq=False)
class Repeat:
    loop: Loop
    carries: list[Carry]
    needed_after: set[Carry]
    steps: list["Step"]


Step = Node | Pass | Calls | Repeat


def is_elementwise(node: Node) -> bool:
    return node.size is not None and node.op not in PHASES


def place_of(node: Node) -> tuple[Node, int]:
    """The node that owns a vector's memory, and the vector's offset in it."""
    if node.op == "slice":
        owner, offset = place_of(node.args[0])
        return owner, offset + node.param
    if node.op == "result":
        return place_of(node.param.inside)
    return place_of(node.home) if node.home else (node, 0)


class Scheduler:
    def __init__(self, outputs: list[Node], lanes: int | None = None) -> None:
        """Find the nodes that the outputs need, and who reads each.

        A CPU's kernel has `lanes`. With only one, no problem waits in a loop, so a carry may be
        overwritten at any time.
        """
        self.on_cpu, self.one_lane = lanes is not None, lanes == 1
        self._reads = functools.cache(self._find_reads)
        self.kept = list(outputs)  # What must outlive the steps that make it.
        self.readers: dict[Node, list[Node]] = {node: [] for node in outputs}
        waiting = list(self.readers)
        while waiting:
            node = waiting.pop()
            for source in _sources(node):
                if source not in self.readers:
                    self.readers[source] = []
                    waiting.append(source)
                self.readers[source].append(node)

    def needed(self, region: Region) -> list[Node]:
        return [node for node in region.nodes if node in self.readers]

    def sources(self, node: Node) -> list[Node]:
        """All that running this node reads."""
        return [*self._reads(node), *(store.source for store in self._stores_before(node))]

    def steps(
        self, region: Region, nodes: list[Node], carries: tuple[Carry, ...] = ()
    ) -> list[Step]:
        """For these nodes of the region. The others that they read must have run before."""
        final = [store for carry in carries for store in self._final_stores(carry)]
        nodes = nodes + _copies_of_overwritten(final, region)
        tasks: list[Node | Store] = []
        inputs: dict[Node | Store, list[Node | Store]] = {}
        for node in nodes:
            stores = list(self._stores_before(node))
            inputs |= {store: [store.source] for store in stores}
            inputs[node] = [*stores, *self._reads(node)]
            tasks += [*stores, node]
        inputs |= {store: [store.source] for store in final}

        time = _earliest(tasks, inputs)
        end = _next(max(time.values(), default=0) + 1, PASSES)
        time |= dict.fromkeys(final, end)
        _delay(tasks + final, inputs, time, end, final)
        _store_in_place(final, inputs, time, self.on_cpu)
        needless = _branch_in_place(final, inputs, time)
        replacing = [store for store in final if self.one_lane and store not in needless]
        needless |= _loops_in_place(inputs, time, self.kept, replacing)
        return self._grouped([task for task in tasks + final if task not in needless], time)

    def _final_stores(self, carry: Carry) -> list[Store]:
        inside = carry.inside
        if inside.size is None:
            return []
        (new, _), *others = carry.following
        updates = new.op == "update" and new.args[0] is inside and not others
        if updates and set(self.readers[inside]) <= {new, carry.after}:
            new.home = inside
            return []
        owner, _ = place_of(inside)
        stores = _stores(carry.following, owner, carry.after in self.readers and not self.one_lane)
        return [store for store in stores if place_of(store.source) != (owner, store.offset)]

    def _stores_before(self, node: Node) -> Iterator[Store]:
        if node.op == "concatenate":
            yield from _stores(list(zip(node.args, node.param, strict=True)), node)
        if node.op == "loop":
            for carry in self._carries(node.param):
                if carry.inside.size is not None:
                    yield from _stores(carry.initial, carry.inside)

    def _carries(self, loop: Loop) -> list[Carry]:
        return [carry for carry in loop.carries if carry.inside in self.readers]

    def _find_reads(self, node: Node) -> Sequence[Node]:
        """For a loop, that includes all that its body reads."""
        if node.op != "loop":
            return () if node.op == "concatenate" else node.args
        loop = node.param
        read = [*node.args, *([loop.again] if loop.again else [])]
        for carry in self._carries(loop):
            read += (source for source, _ in carry.following)
            read += [carry.initial[0].node] if carry.inside.size is None else []
        for inner in self.needed(loop.body):
            read += self.sources(inner)
        return list(dict.fromkeys(read))

    def _grouped(self, tasks: list[Node | Store], time: dict[Node | Store, int]) -> list[Step]:
        steps: list[Step] = []
        passes: dict[tuple[int, int], Pass] = {}
        merged: dict[Hashable, Calls] = {}
        for task in sorted(tasks, key=time.__getitem__):
            if _phase(task) == PASSES:
                key = time[task], _length(task)
                if key not in passes:
                    steps.append(passes.setdefault(key, Pass(key[1])))
                members: list = passes[key].stores if isinstance(task, Store) else passes[key].nodes
                members.append(task)
                continue
            assert isinstance(task, Node)
            if task.op == "call":
                family = time[task], task.args[0], task.param.family or task
                if family not in merged or len(merged[family].nodes) == MOST_MERGED:
                    merged[family] = Calls([])
                    steps.append(merged[family])
                merged[family].nodes.append(task)
            elif task.op == "loop":
                carries = self._carries(task.param)
                needed = {carry for carry in carries if carry.after in self.readers}
                body = self.steps(task.param.body, self.needed(task.param.body), tuple(carries))
                steps.append(Repeat(task.param, carries, needed, body))
            elif task.op not in VIEWS:
                steps.append(task)
        return steps


def _sources(node: Node) -> Iterator[Node]:
    yield from node.args
    if node.op == "loop" and node.param.again:
        yield node.param.again
    if node.op == "result":
        yield node.param.inside
    if node.op == "carry":
        yield from (source for source, _ in node.param.initial + node.param.following)


def _stores(pieces: Pieces | list, target: Node, masked: bool = False) -> list[Store]:
    stores, offset = [], 0
    for source, length in pieces:
        stores.append(Store(source, target, offset, length, masked))
        offset += length
    return stores


def _overwritten(vector: Node, final: list[Store]) -> bool:
    """Whether the final stores change this vector other than in step with a pass that reads it."""
    if vector.size is None:
        return False
    owner, offset = place_of(vector)
    return any(
        store.target is owner
        and (store.offset, store.size) != (offset, vector.size)
        and store.offset < offset + vector.size
        and offset < store.offset + store.size
        for store in final
    )


def _copies_of_overwritten(final: list[Store], region: Region) -> list[Node]:
    copies = []
    for store in final:
        if _overwritten(source := store.source, final):
            store.source = Node("copy", (source,), source.dtype, source.size, None, region)
            copies.append(store.source)
    return copies


def _phase(task: Node | Store) -> int | None:
    if isinstance(task, Store):
        return PASSES
    return PHASES.get(task.op, SCALARS if task.size is None else PASSES)


def _length(task: Node | Store) -> int:
    size = task.args[0].size if isinstance(task, Node) and task.op == "reduce" else task.size
    assert size is not None
    return size


def _next(time: int, phase: int) -> int:
    return time + (phase - time) % 3


def _fuses(source: Node | Store, task: Node | Store) -> bool:
    """Whether the task may run in the same phase as its source."""
    if _phase(task) == PASSES:
        return isinstance(source, Node) and is_elementwise(source)
    return _phase(task) != CALLS


def _earliest(tasks: list[Node | Store], inputs: dict) -> dict[Node | Store, int]:
    time: dict[Node | Store, int] = {}
    for task in tasks:
        local = (source for source in inputs[task] if source in time)
        ready = max((time[source] + (not _fuses(source, task)) for source in local), default=0)
        time[task] = ready if (phase := _phase(task)) is None else _next(ready, phase)
    return time


def _delay(
    tasks: list[Node | Store], inputs: dict, time: dict, end: int, final: list[Store]
) -> None:
    """Move elementwise work and stores to the last pass before their first reader."""
    deadline: dict[Node | Store, int] = defaultdict(lambda: end)
    for task in reversed(tasks):
        if _phase(task) is None:
            time[task] = deadline[task]
        elif isinstance(task, Store) or is_elementwise(task):
            last = deadline[task]
            if isinstance(task, Node) and any(_overwritten(arg, final) for arg in task.args):
                last = min(last, end - 1)
            time[task] = max(time[task], _next(last - 2, PASSES))
        for source in inputs[task]:
            deadline[source] = min(deadline[source], time[task] - (not _fuses(source, task)))


def _readers_of_places(inputs: dict) -> dict[Node, list[tuple[Node | Store, Node]]]:
    """For each owner of memory, the tasks that read it and the vectors that they read."""
    readers: dict[Node, list[tuple[Node | Store, Node]]] = defaultdict(list)
    for task, sources in inputs.items():
        for source in sources if _phase(task) is not None else ():
            if isinstance(source, Node) and source.size is not None:
                readers[place_of(source)[0]].append((task, source))
    return readers


def _store_in_place(final: list[Store], inputs: dict, time: dict, on_cpu: bool) -> None:
    """Write a carry's new value straight over its old one, if nothing reads that later.

    On a card a masked store stays apart, since the sizes of its teams were tuned that way.
    """
    readers = _readers_of_places(inputs)
    for store in final:
        new, old = store.source, store.target
        if (store.masked and not on_cpu) or new.size != old.size or new.home or new not in time:
            continue
        if is_elementwise(new) and all(
            time[task] < time[new]
            or (time[task] == time[new] and read.size == old.size and task not in final)
            for task, read in readers[old]
        ):
            new.home, time[store] = old, time[new]


def _branch_in_place(final: list[Store], inputs: dict, time: dict) -> set[Store]:
    """A carry that only a conditional changes lends it its memory, if nothing reads that later.

    Returns the copies into and out of the conditional, which that saves.
    """
    readers, needless = _readers_of_places(inputs), set()
    for store in final:
        new, old = store.source, store.target
        if new.op != "result" or new.size != old.size or new not in time:
            continue
        (branch,), carry = new.args, new.param
        first = [(place_of(node)[0], length) for node, length in carry.initial]
        if branch.param.again or first != [(old, old.size)] or carry.inside.home:
            continue
        if all(task is branch or time[task] < time[branch] for task, _ in readers[old]):
            carry.inside.home = old
            copies = (task for task, _ in readers[old] if isinstance(task, Store))
            needless |= {store, *(copy for copy in copies if copy.target is carry.inside)}
    return needless


def _loops_in_place(inputs: dict, time: dict, kept: list[Node], final: list[Store]) -> set[Store]:
    """A carry takes over the memory of its first value, if nothing else reads that from then on.

    That may be an outer loop's carry, until one of the `final` stores replaces all of it. Returns
    the copies which that saves.
    """
    readers, needless = _readers_of_places(inputs), set()
    # The vectors that are made here, unless they have gone straight into an outer loop's carry.
    free = {node for node in time if isinstance(node, Node) and node.op not in ("slice", "result")}
    free |= {node.param.inside for node in time if isinstance(node, Node) and node.op == "result"}
    replaced = {store.target: time[store] for store in final if store.size == store.target.size}
    lasting = {place_of(node)[0] for node in kept}
    free = (free | set(replaced)) - lasting
    for owner in replaced:
        readers[owner] = [(task, read) for task, read in readers[owner] if not _is_new(read, owner)]

    def is_done_with(owner: Node, loop: Node, carry: Node) -> bool:
        """A conditional may read it too, since it writes only at its end."""
        until, once = replaced.get(owner, math.inf), None if loop.param.again else loop
        return (
            time[loop] < until
            and all(task is once or time[task] < time[loop] for task, _ in readers[owner])
            and all(time[task] < until + (read.size == owner.size) for task, read in readers[carry])
        )

    for loop in (task for task in inputs if isinstance(task, Node) and task.op == "loop"):
        taken: set[Node] = set()
        for copy in (task for task in inputs[loop] if isinstance(task, Store)):
            (owner, _), carry = place_of(copy.source), copy.target
            if owner not in free - taken or carry.home or not owner.size == copy.size == carry.size:
                continue
            if is_done_with(owner, loop, carry):
                carry.home = owner
                readers[owner] += readers[carry]
                taken.add(owner)
                if carry in lasting:
                    free.remove(owner)
                needless.add(copy)
    results = (store for store in final if store.source.op == "result")
    return needless | {store for store in results if place_of(store.source)[0] is store.target}


def _is_new(vector: Node, carry: Node) -> bool:
    """Whether it is part of a value that is written straight over this carry."""
    vector = vector.args[0] if vector.op == "slice" else vector
    return is_elementwise(vector) and vector.home is carry
