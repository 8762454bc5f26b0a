"""Translate a jaxpr into the graph. Arrays become flat, and calls are inlined."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jaxipm._backends.fused.errors import UnsupportedError
from jaxipm._backends.fused.graph import BOOL, Graph, Node, Piece, Pieces, total_length, whole
from jaxipm._backends.fused.loops import LoopBuilder
from jaxipm._backends.fused.operations import DTYPES, identity, supports

INDEX = np.dtype(np.int32)

RENAMED = {"add_any": "add", "convert_element_type": "convert", "bitcast_convert_type": "bitcast"}
REDUCTIONS = {"sum": "add", "max": "max", "min": "min", "and": "and", "or": "or"}
UNCHANGED = ("reshape", "squeeze", "copy", "stop_gradient")
CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}


class Translator:
    """The method `_name` is the rule for the primitive `name`."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.loops = LoopBuilder(self.graph)

    def program(self, closed: ClosedJaxpr) -> list[Node]:
        """The outputs, each as one vector."""
        graph, inputs = self.graph, []
        for index, aval in enumerate(closed.in_avals):
            pieces = whole(graph.add("input", [], _dtype(aval), aval.size, index))
            inputs.append(whole(graph.scalar(pieces)) if aval.size == 1 else pieces)
        outputs = zip(self.inline(closed, inputs), closed.out_avals, strict=True)
        return [graph.vector(pieces, _dtype(aval)) for pieces, aval in outputs]

    def inline(self, closed: ClosedJaxpr, arguments: Sequence[Pieces]) -> list[Pieces]:
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, constant in zip(jaxpr.constvars, closed.consts, strict=True):
            values[variable] = self.literal(constant, variable.aval)

        def read(atom: Any) -> Pieces:
            return self.literal(atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

        for eqn in jaxpr.eqns:
            results = self.equation(eqn, [read(atom) for atom in eqn.invars])
            values.update(zip(eqn.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def literal(self, value: Any, aval: Any) -> Pieces:
        entries = np.unique(np.asarray(value)) if aval.ndim else [value]
        if len(entries) > 1:
            raise UnsupportedError("the kernel has no rule for a constant array")
        return [Piece(self.graph.constant(entry, _dtype(aval)), aval.size) for entry in entries]

    def equation(self, eqn: JaxprEqn, args: list[Pieces]) -> list[Pieces]:
        name = eqn.primitive.name
        if name in CALLS:
            return self.inline(eqn.params[CALLS[name]], args)
        if name in UNCHANGED and (name != "reshape" or eqn.params["dimensions"] is None):
            return args
        if name.startswith("reduce_") and (op := REDUCTIONS.get(name.removeprefix("reduce_"))):
            return [self.reduce(op, eqn, *args)]
        rule: Callable[..., list[Pieces]] | None = getattr(self, f"_{name}", None)
        if rule is not None:
            return rule(eqn, *args)
        op = RENAMED.get(name, name)
        if not eqn.invars or not supports(op, _dtype(eqn.invars[0].aval)):
            raise _no_rule(eqn)
        return [self.mapped(eqn, args, lambda *nodes: self.apply(op, eqn, *nodes))]

    def apply(self, op: str, eqn: JaxprEqn, *nodes: Node) -> Node:
        return self.graph.elementwise(op, nodes, _dtype(eqn.outvars[0].aval))

    def mapped(
        self,
        eqn: JaxprEqn,
        args: Sequence[Pieces],
        function: Callable[..., Node],
        size: int | None = None,
    ) -> Pieces:
        """Apply a function of nodes to each stretch in which no argument changes its piece."""
        size = _size(eqn.outvars[0]) if size is None else size
        args = [self.broadcast(eqn, pieces, size) for pieces in args]
        if all(len(pieces) == 1 for pieces in args):
            return [Piece(function(*(pieces[0].node for pieces in args)), size)]
        ends = {end for pieces in args for end in itertools.accumulate(n for _, n in pieces)}
        result = []
        for start, stop in itertools.pairwise([0, *sorted(ends)]):
            nodes = (self.graph.slice(pieces, start, stop)[0].node for pieces in args)
            result.append(Piece(function(*nodes), stop - start))
        return result

    def broadcast(self, eqn: JaxprEqn, pieces: Pieces, size: int) -> Pieces:
        if size in (0, total_length(pieces)):
            return pieces if size else []
        if len(pieces) > 1 or pieces[0].node.size not in (None, 1):
            raise _no_rule(eqn, "along one axis of several")
        return [Piece(self.graph.scalar(pieces), size)]

    def reduce(self, op: str, eqn: JaxprEqn, pieces: Pieces) -> Pieces:
        graph, dtype = self.graph, _dtype(eqn.outvars[0].aval)
        if _size(eqn.outvars[0]) == total_length(pieces):
            return pieces
        if _size(eqn.outvars[0]) != 1:
            raise _no_rule(eqn, "along one axis of several")
        parts = []
        for node, length in pieces:
            if node.size is not None:
                node = graph.reduce(op, node)
            elif op == "add":
                node = graph.elementwise("mul", [node, graph.constant(length, dtype)], dtype)
            parts.append(node)
        total, *others = parts or [graph.constant(identity(op, dtype), dtype)]
        for part in others:
            total = graph.elementwise(op, [total, part], dtype)
        return whole(total)

    def _dot_general(self, eqn: JaxprEqn, *args: Pieces) -> list[Pieces]:
        if [_rank(variable) for variable in (*eqn.invars, *eqn.outvars)] != [1, 1, 0]:
            raise _no_rule(eqn, "of matrices")
        products = self.mapped(eqn, args, partial(self.apply, "mul", eqn), _size(eqn.invars[0]))
        return [self.reduce("add", eqn, products)]

    def _select_n(self, eqn: JaxprEqn, *args: Pieces) -> list[Pieces]:
        if len(args) != 3 or _dtype(eqn.invars[0].aval) != BOOL:
            raise _no_rule(eqn, "on an integer")
        return [self.mapped(eqn, args, lambda c, no, yes: self.apply("select", eqn, c, yes, no))]

    def _clamp(self, eqn: JaxprEqn, *args: Pieces) -> list[Pieces]:
        def clamp(low: Node, x: Node, high: Node) -> Node:
            return self.apply("min", eqn, self.apply("max", eqn, low, x), high)

        return [self.mapped(eqn, args, clamp)]

    def _square(self, eqn: JaxprEqn, x: Pieces) -> list[Pieces]:
        return [self.mapped(eqn, [x], lambda node: self.apply("mul", eqn, node, node))]

    def _one_minus_square(self, eqn: JaxprEqn, x: Pieces) -> list[Pieces]:
        one = self.graph.constant(1, _dtype(eqn.outvars[0].aval))

        def product(node: Node) -> Node:
            factors = (self.apply(op, eqn, one, node) for op in ("add", "sub"))
            return self.apply("mul", eqn, *factors)

        return [self.mapped(eqn, [x], product)]

    def _integer_pow(self, eqn: JaxprEqn, x: Pieces) -> list[Pieces]:
        exponent, one = eqn.params["y"], self.graph.constant(1, _dtype(eqn.outvars[0].aval))

        def power(base: Node) -> Node:
            result = one
            for bit in reversed(f"{abs(exponent):b}"):
                result = self.apply("mul", eqn, result, base) if bit == "1" else result
                base = self.apply("mul", eqn, base, base)
            return result if exponent >= 0 else self.apply("div", eqn, one, result)

        return [self.mapped(eqn, [x], power)]

    def _pow(self, eqn: JaxprEqn, *args: Pieces) -> list[Pieces]:
        def power(base: Node, exponent: Node) -> Node:
            return self.apply("pow", eqn, base, self.apply("convert", eqn, exponent))

        return [self.mapped(eqn, args, power)]

    def _iota(self, eqn: JaxprEqn) -> list[Pieces]:
        if _rank(out := eqn.outvars[0]) != 1:
            raise _no_rule(eqn, "along one axis of several")
        return [whole(self.graph.add("iota", [], _dtype(out.aval), _size(out)))]

    def _optimization_barrier(self, eqn: JaxprEqn, *args: Pieces) -> list[Pieces]:
        """Each array becomes one vector, so the work on it is not repeated for each piece."""
        dtypes = (_dtype(variable.aval) for variable in eqn.invars)
        return list(map(whole, map(self.graph.vector, args, dtypes)))

    def _broadcast_in_dim(self, eqn: JaxprEqn, x: Pieces) -> list[Pieces]:
        return [self.broadcast(eqn, x, _size(eqn.outvars[0]))]

    def _concatenate(self, eqn: JaxprEqn, *args: Pieces) -> list[Pieces]:
        if eqn.params["dimension"] != 0:
            raise _no_rule(eqn, "along an inner axis")
        return [list(itertools.chain(*args))]

    def _split(self, eqn: JaxprEqn, x: Pieces) -> list[Pieces]:
        if eqn.params["axis"] != 0:
            raise _no_rule(eqn, "along an inner axis")
        ends = itertools.accumulate(map(_size, eqn.outvars), initial=0)
        return [self.graph.slice(x, *stretch) for stretch in itertools.pairwise(ends)]

    def _slice(self, eqn: JaxprEqn, x: Pieces) -> list[Pieces]:
        if any(stride != 1 for stride in eqn.params["strides"] or ()):
            raise _no_rule(eqn, "with a stride")
        start = eqn.params["start_indices"][0] * _row_size(eqn, eqn.outvars[0])
        return [self.graph.slice(x, start, start + _size(eqn.outvars[0]))]

    def _dynamic_slice(self, eqn: JaxprEqn, x: Pieces, row: Pieces, *_: Pieces) -> list[Pieces]:
        dtype, part = _dtype(eqn.invars[0].aval), eqn.outvars[0]
        start = self.start_of(row, _row_size(eqn, part), total_length(x) - _size(part))
        return [self.read(x, start, _size(part), dtype)]

    def _dynamic_update_slice(
        self, eqn: JaxprEqn, x: Pieces, part: Pieces, row: Pieces, *_: Pieces
    ) -> list[Pieces]:
        room = total_length(x) - total_length(part)
        start = self.start_of(row, _row_size(eqn, eqn.invars[1]), room)
        return [self.write(x, start, part, _dtype(eqn.invars[0].aval))]

    def start_of(self, row: Pieces, row_size: int, room: int) -> Node:
        """The flat position of a row, clamped as JAX does so that the part lies inside."""
        graph, node = self.graph, self.graph.scalar(row)
        for op, value in (("max", 0), ("min", room // max(row_size, 1)), ("mul", row_size)):
            node = graph.elementwise(op, [node, graph.constant(value, node.dtype)], node.dtype)
        return graph.elementwise("convert", [node], INDEX)

    def read(self, x: Pieces, start: Node, size: int, dtype: np.dtype) -> Pieces:
        if size in (0, total_length(x)):
            return x if size else []
        args = self.graph.vector(x, dtype), start
        return whole(self.graph.add("dynamic_slice", args, dtype, size))

    def write(self, x: Pieces, start: Node, part: Pieces, dtype: np.dtype) -> Pieces:
        if total_length(part) in (0, total_length(x)):
            return part or x
        args = self.graph.vector(x, dtype), start, self.graph.vector(part, dtype)
        return whole(self.graph.add("update", args, dtype, total_length(x)))

    def _routine(self, eqn: JaxprEqn, *args: Pieces) -> list[Pieces]:
        dtype, size = _dtype(eqn.outvars[0].aval), _size(eqn.outvars[0])
        vectors = [self.graph.vector(pieces, dtype) for pieces in args]
        return [whole(self.graph.add("call", vectors, dtype, size, eqn.params["routine"]))]

    def _while(self, eqn: JaxprEqn, *args: Pieces) -> list[Pieces]:
        first, second = eqn.params["cond_nconsts"], eqn.params["body_nconsts"]

        def goes_on(state: list[Pieces]) -> Node:
            (holds,) = self.inline(eqn.params["cond_jaxpr"], [*args[:first], *state])
            return self.graph.scalar(holds)

        def body(state: list[Pieces]) -> list[Pieces]:
            return self.inline(eqn.params["body_jaxpr"], [*args[first : first + second], *state])

        initial = list(args[first + second :])
        return self.loops.repeat(eqn, initial, body, goes_on, _has_loops(eqn.params["body_jaxpr"]))

    def _platform_index(self, eqn: JaxprEqn) -> list[Pieces]:
        """The kernel is none of XLA's platforms, so it takes the default branch."""
        if None not in (platforms := eqn.params["platforms"]):
            raise _no_rule(eqn, "without a default")
        return [whole(self.graph.constant(platforms.index(None), INDEX))]

    def _cond(self, eqn: JaxprEqn, index: Pieces, *args: Pieces) -> list[Pieces]:
        """The first branch always runs, so it should be the cheap one. It is the false one."""
        if platforms := eqn.params.get("branches_platforms"):
            return self.inline(eqn.params["branches"][platforms.index(None)], args)
        graph, chosen = self.graph, self.graph.scalar(index)
        if chosen.op == "constant":
            return self.inline(eqn.params["branches"][chosen.param], args)
        first, *others = eqn.params["branches"]
        results = self.inline(first, args)
        for number, branch in enumerate(others, start=1):
            taken = graph.elementwise("eq", [chosen, graph.constant(number, chosen.dtype)], BOOL)
            results = self.loops.branch(taken, results, partial(self.inline, branch, args))
        return results

    def _scan(self, eqn: JaxprEqn, *args: Pieces) -> list[Pieces]:
        graph, body, length = self.graph, eqn.params["jaxpr"], eqn.params["length"]
        # Constants and carries keep their shape inside the body. Scanned arrays lose an axis.
        scanned = sum(_rank(a) > b.ndim for a, b in zip(eqn.invars, body.in_avals, strict=True))
        kept = sum(_rank(a) == b.ndim for a, b in zip(eqn.outvars, body.out_avals, strict=True))
        fixed = len(args) - scanned - kept
        constants, initial, xs = args[:fixed], args[fixed : fixed + kept], args[fixed + kept :]
        if eqn.params["reverse"]:
            raise _no_rule(eqn, "in reverse")
        if length == 1:
            return self.inline(body, args)
        dtypes = [_dtype(variable.aval) for variable in eqn.outvars]

        def step(state: list[Pieces]) -> list[Pieces]:
            count, *values = state
            rows = [
                self.read(x, self.start_of(count, a.size, total_length(x)), a.size, _dtype(a))
                for x, a in zip(xs, body.in_avals[fixed + kept :], strict=True)
            ]
            results = self.inline(body, [*constants, *values[:kept], *rows])
            for i in range(kept, len(results)):
                start = self.start_of(count, total_length(results[i]), total_length(values[i]))
                results[i] = self.write(values[i], start, results[i], dtypes[i])
            following = [graph.scalar(count), graph.constant(1, INDEX)]
            return [whole(graph.elementwise("add", following, INDEX)), *results]

        def goes_on(state: list[Pieces]) -> Node:
            sides = [graph.scalar(state[0]), graph.constant(length, INDEX)]
            return graph.elementwise("lt", sides, BOOL)

        ys = [self.literal(np.zeros(min(_size(y), 1)), y.aval) for y in eqn.outvars[kept:]]
        state = [whole(graph.constant(0, INDEX)), *initial, *ys]
        return self.loops.repeat(eqn, state, step, goes_on)[1:]


def _has_loops(closed: ClosedJaxpr) -> bool:
    return any(eqn.primitive.name == "while" for eqn in closed.jaxpr.eqns)


def _size(variable: Any) -> int:
    return math.prod(variable.aval.shape)


def _rank(variable: Any) -> int:
    return variable.aval.ndim


def _dtype(aval: Any) -> np.dtype:
    if (dtype := aval.dtype) not in DTYPES:
        raise UnsupportedError(f"the kernel has no rule for the dtype {dtype}")
    return dtype


def _row_size(eqn: JaxprEqn, part: Any) -> int:
    """Only whole rows of an array lie together in its flat form."""
    array: Any = eqn.invars[0].aval
    if part.aval.shape[1:] != array.shape[1:]:
        raise _no_rule(eqn, "along an inner axis")
    return math.prod(array.shape[1:])


def _no_rule(eqn: JaxprEqn, case: str = "") -> UnsupportedError:
    words = f"the kernel has no rule for the primitive {eqn.primitive.name} {case}"
    return UnsupportedError(words.strip())
