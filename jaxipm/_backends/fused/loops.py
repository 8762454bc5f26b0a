"""Add loops and conditionals to the graph, with as few carried values as possible.

Each piece of the state is carried apart. In an inner loop, a piece that never changes is not
carried at all, and pieces that stay equal are carried once: in standard form, x and s do. Both are
found by assuming them, building the body, and building it again without the assumptions that it
broke.
"""

from collections.abc import Callable, Hashable, Sequence

from jaxipm._backends.fused.graph import BOOL, Carry, Graph, Loop, Node, Piece, Pieces, Region

State = list[Pieces]
# For each piece, the number of the first that it equals, or None if it keeps its initial value.
Assumptions = list[int | None]


class LoopBuilder:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        # What an inner loop has broken once, it would break each time that the outer is built.
        self._learnt: dict[Hashable, Assumptions] = {}

    def repeat(
        self,
        source: object,
        initial: State,
        body: Callable[[State], State],
        goes_on: Callable[[State], Node],
        has_loops: bool = False,
    ) -> State:
        graph, enter, pieces = self.graph, goes_on(initial), self._flattened(initial)
        key = id(source), tuple(length for _, length in pieces)
        # The outermost of several loops turns once or twice, and is the dearest to build again.
        outermost = has_loops and graph.region is graph.root
        guess: Sequence[int | None] = range(len(pieces)) if outermost else [None] * len(pieces)
        assumed = self._learnt.get(key, guess)
        assumed = _classes(
            [None if old is None else (old, new) for old, new in zip(assumed, pieces, strict=True)]
        )
        outer = graph.region
        while True:
            graph.region = Region(outer, repeats=True)
            carries = self._carries(pieces, assumed)
            current = _chosen(pieces, assumed, {i: carry.inside for i, carry in carries.items()})
            state = body(_shaped_like(initial, current))
            following = self._cut_like(initial, state)
            held = _classes(
                [
                    None if old is None and new == [piece] else (old, piece, *new)
                    for old, piece, new in zip(assumed, pieces, following, strict=True)
                ]
            )
            if held == assumed:
                self._learnt[key] = held
                after = self._close(enter, carries, following, goes_on(state))
                return _shaped_like(initial, _chosen(pieces, held, after))
            assumed = held

    def branch(self, taken: Node, otherwise: State, body: Callable[[], State]) -> State:
        """The body's results where `taken` holds."""
        graph, pieces = self.graph, self._flattened(otherwise)
        graph.region = Region(graph.region, repeats=False)
        following = self._cut_like(otherwise, body())
        pairs = zip(pieces, following, strict=True)
        classes = _classes([None if new == [piece] else (piece, *new) for piece, new in pairs])
        after = self._close(taken, self._carries(pieces, classes), following, None)
        return _shaped_like(otherwise, _chosen(pieces, classes, after))

    def _flattened(self, state: State) -> Pieces:
        return [self._plain([piece])[0] for pieces in state for piece in pieces]

    def _plain(self, pieces: Pieces) -> Pieces:
        """A single entry is carried as a scalar."""
        return (
            [Piece(self.graph.scalar(pieces), 1)] if [p.length for p in pieces] == [1] else pieces
        )

    def _cut_like(self, model: State, state: State) -> list[Pieces]:
        parts = []
        for cuts, pieces in zip(model, state, strict=True):
            start = 0
            for _, length in cuts:
                parts.append(self._plain(self.graph.slice(pieces, start, start + length)))
                start += length
        return parts

    def _carries(self, pieces: Pieces, classes: Assumptions) -> dict[int, Carry]:
        carries = {i: Carry([piece]) for i, piece in enumerate(pieces) if classes[i] == i}
        for carry in carries.values():
            ((node, length),) = carry.initial
            size = None if length == 1 else length
            carry.inside = Node("carry", (), node.dtype, size, carry, self.graph.region)
        return carries

    def _close(
        self, enter: Node, carries: dict[int, Carry], following: list[Pieces], again: Node | None
    ) -> dict[int, Node]:
        """Leave the body, and return each carry's value after it."""
        body = self.graph.region
        assert body.parent is not None
        outer = self.graph.region = body.parent
        loop = Node(
            "loop", (enter,), BOOL, None, Loop(body, enter, [*carries.values()], again), outer
        )
        outer.nodes.append(loop)
        for i, carry in carries.items():
            carry.following = following[i]
            carry.after = Node(
                "result", (loop,), carry.inside.dtype, carry.inside.size, carry, outer
            )
            outer.nodes.append(carry.after)
        return {i: carry.after for i, carry in carries.items()}


def _classes(keys: Sequence[Hashable | None]) -> Assumptions:
    first: dict[Hashable, int] = {}
    return [None if key is None else first.setdefault(key, i) for i, key in enumerate(keys)]


def _chosen(pieces: Pieces, classes: Assumptions, nodes: dict[int, Node]) -> Pieces:
    pairs = zip(pieces, classes, strict=True)
    return [piece if i is None else Piece(nodes[i], piece.length) for piece, i in pairs]


def _shaped_like(model: State, pieces: Pieces) -> State:
    remaining = iter(pieces)
    return [[next(remaining) for _ in leaf] for leaf in model]
