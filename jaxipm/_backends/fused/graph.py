"""The compiler's form of a program: a graph of scalars and flat vectors, for one problem.

Adding a node simplifies it, reuses an equal one if there is one, and hoists it out of every loop
that it does not depend on.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

BOOL = np.dtype(bool)


@dataclass(eq=False)
class Region:
    """The whole program, or the body of a loop."""

    parent: "Region | None" = None
    repeats: bool = False
    nodes: list["Node"] = field(default_factory=list)
    known: dict[Hashable, "Node"] = field(default_factory=dict)


@dataclass(eq=False, repr=False)
class Node:
    """`op` is the name of an elementwise JAX primitive, or one of these:

    constant       The scalar `param`.
    input          The program's argument number `param`.
    iota           The vector 0, 1, 2 and so on.
    slice          The part of a vector that starts at `param`. It is a view, and moves nothing.
    element        The only entry of a vector, as a scalar.
    concatenate    The pieces `args`, of lengths `param`, as one vector.
    reduce         The elementwise operation `param`, over a vector.
    dynamic_slice  (vector, start).
    update         (vector, start, part): the vector with that part replaced.
    call           The linear-algebra routine `param`.
    loop           Runs the `Loop` in `param`.
    carry, result  The `Carry` in `param`, inside and after its loop.
    """

    op: str
    args: tuple["Node", ...]
    dtype: np.dtype
    size: int | None  # None for a scalar.
    param: Any
    region: Region
    home: "Node | None" = None  # A carry whose memory the scheduler lets this value take over.


class Piece(NamedTuple):
    """A stretch of an array: a vector node, or a scalar node that is repeated."""

    node: Node
    length: int


# An array is a list of pieces, so that splitting and joining arrays moves nothing.
Pieces = list[Piece]


@dataclass(eq=False)
class Carry:
    initial: Pieces
    inside: Node = field(init=False)
    after: Node = field(init=False)
    following: Pieces = field(init=False)


@dataclass(eq=False)
class Loop:
    """Runs its body if `enter` holds, and then for as long as `again` does.

    A conditional is a loop that never repeats.
    """

    body: Region
    enter: Node
    carries: list[Carry]
    again: Node | None = None


_FOLDS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
    "sqrt": np.sqrt,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "not": np.invert,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
}


class Graph:
    def __init__(self) -> None:
        self.root = self.region = Region()

    def add(
        self, op: str, args: Sequence[Node], dtype: np.dtype, size: int | None, param: Any = None
    ) -> Node:
        key = op, tuple(args), dtype, size, param
        scope: Region | None = self.region
        while scope is not None:
            if key in scope.known:
                return scope.known[key]
            scope = scope.parent
        region = self.region
        while region.parent and region.repeats and all(arg.region is not region for arg in args):
            region = region.parent
        node = region.known[key] = Node(op, tuple(args), dtype, size, param, region)
        region.nodes.append(node)
        return node

    def constant(self, value: Any, dtype: np.dtype) -> Node:
        array = np.asarray(value)
        if array.dtype != dtype:
            with np.errstate(all="ignore"):
                array = array.astype(dtype)
        scalar = array[()]
        key = dtype, scalar.tobytes()  # As numbers, 0 equals −0 and NaN equals nothing.
        if key not in self.root.known:
            self.root.known[key] = Node("constant", (), dtype, None, scalar, self.root)
        return self.root.known[key]

    def elementwise(self, op: str, args: Sequence[Node], dtype: np.dtype) -> Node:
        simpler = self._folded(op, args, dtype) or self._without_negation(op, args, dtype)
        size = next((arg.size for arg in args if arg.size is not None), None)
        return simpler or self.add(op, args, dtype, size)

    def slice(self, pieces: Pieces, start: int, stop: int) -> Pieces:
        parts, position = [], 0
        for node, length in pieces:
            first, last = max(start - position, 0), min(stop - position, length)
            position += length
            if first >= last:
                continue
            if node.size not in (None, last - first):
                whole, offset = (node.args[0], node.param) if node.op == "slice" else (node, 0)
                node = self.add("slice", [whole], node.dtype, last - first, offset + first)
            parts.append(Piece(node, last - first))
        return parts

    def vector(self, pieces: Pieces, dtype: np.dtype) -> Node:
        """The pieces as one node that lies in memory."""
        if len(pieces) == 1 and pieces[0].node.size is not None:
            return pieces[0].node
        lengths = tuple(length for _, length in pieces)
        return self.add("concatenate", [node for node, _ in pieces], dtype, sum(lengths), lengths)

    def scalar(self, pieces: Pieces) -> Node:
        ((node, _),) = pieces
        return node if node.size is None else self.add("element", [node], node.dtype, None)

    def reduce(self, op: str, vector: Node) -> Node:
        mirrored = {"add": "add", "max": "min", "min": "max"}
        if vector.op == "neg" and op in mirrored and vector.dtype.kind == "f":
            return self.elementwise(
                "neg", [self.reduce(mirrored[op], vector.args[0])], vector.dtype
            )
        return self.add("reduce", [vector], vector.dtype, None, op)

    def _folded(self, op: str, args: Sequence[Node], dtype: np.dtype) -> Node | None:
        """The result, if constants decide it.

        This departs from IEEE arithmetic in three ways. It ignores the sign of a zero, as XLA
        does, and it takes x − x and x times a constant zero for zero even if x is not finite.
        Those two remove the bounds' residuals from a problem in standard form.
        """
        values: list[Any] = [arg.param if arg.op == "constant" else None for arg in args]
        if all(value is not None for value in values):
            with np.errstate(all="ignore"):
                if op in _FOLDS:
                    return self.constant(_FOLDS[op](*values), dtype)
                if op == "div" and dtype.kind == "f":
                    return self.constant(np.divide(*values), dtype)
            if op == "convert" and (dtype.kind == "f" or args[0].dtype.kind != "f"):
                return self.constant(values[0], dtype)
        if op == "convert" and args[0].dtype == dtype:
            return args[0]
        if op == "select":
            if values[0] is not None or args[1] is args[2]:
                return args[1] if values[0] else args[2]
            if args[1].op == "select" and args[1].args[::2] == (args[0], args[2]):
                return args[1]
            return None
        if len(args) != 2:
            return None
        if op == "sub" and args[0] is args[1]:
            return self.constant(0, dtype)
        commutes = op in ("add", "mul", "and", "or")
        for (other, constant), value in zip((args, args[::-1]), values[::-1], strict=True):
            if value is None or (constant is not args[1] and not commutes):
                continue
            if (op, value) in (("add", 0), ("sub", 0), ("mul", 1), ("div", 1)):
                return other
            if (op, value, other.op) == ("max", 0, "abs"):
                return other
            if (op, value) == ("mul", 0):
                return self.constant(0, dtype)
            if (op, value) == ("mul", -1):
                return self.elementwise("neg", [other], dtype)
            if dtype == BOOL and op in ("and", "or"):
                return other if value == (op == "and") else constant
        return None

    def _without_negation(self, op: str, args: Sequence[Node], dtype: np.dtype) -> Node | None:
        """Move signs outwards until a sum absorbs them, so that no vector is stored twice."""
        negated = [arg.op == "neg" for arg in args]
        if op not in ("neg", "abs", "add", "sub", "mul") or not any(negated):
            return None
        plain = [arg.args[0] if arg.op == "neg" else arg for arg in args]
        if op in ("neg", "abs"):
            return plain[0] if op == "neg" else self.elementwise(op, plain, dtype)
        if op == "mul":
            negative = negated[0] != negated[1]
        elif negated[0] == (negated[1] != (op == "sub")):
            op, negative = "add", negated[0]
        else:
            op, negative, plain = "sub", False, plain[::-1] if negated[0] else plain
        node = self.elementwise(op, plain, dtype)
        return self.elementwise("neg", [node], dtype) if negative else node


def total_length(pieces: Pieces) -> int:
    return sum(length for _, length in pieces)


def whole(node: Node) -> Pieces:
    return [] if node.size == 0 else [Piece(node, node.size or 1)]
