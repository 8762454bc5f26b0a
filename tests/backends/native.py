"""Run generated code without XLA, with guard zones round every buffer."""

import itertools

import jax
import numpy as np

from jaxipm._backends.fused import compiler
from jaxipm._backends.fused.batch import describe
from jaxipm._backends.fused.buffers import ALIGNMENT
from jaxipm._backends.fused.cpu import interrupts
from jaxipm._backends.fused.cpu.entries import CHUNK, CHUNK_FUNCTION, HANDLER
from jaxipm._backends.fused.cpu.target import host, load
from jaxipm._backends.fused.layout import Layout

GUARD = 256
# A NaN in both dtypes, and a true mask.
POISON = 0xFFF5A5A5
# A large number in both dtypes, and a false mask.
OTHER_POISON = 0x5A5A5A5A

_numbers = itertools.count()


def layouts(*machines):
    """Both layouts for each (width, registers). LLVM splits vectors that are too wide."""
    return [
        Layout(lanes=lanes, step=width // lanes, registers=registers)
        for width, registers in machines
        for lanes in (width, 1)
    ]


def name_of(layout):
    kind = "lanes" if layout.lanes > 1 else "rows"
    return f"{kind}{layout.lanes * layout.step}-{layout.registers}"


BOTH_LAYOUTS = layouts((4, 16))
EACH_WIDTH = layouts((2, 32), (4, 16), (8, 32))
ALL_LAYOUTS = layouts(*itertools.product((2, 4, 8), (16, 32)))


class GuardError(AssertionError):
    pass


class Guarded:
    """Poisoned memory, of which only the stretches `writable` may change."""

    def __init__(self, name, size, poison, writable=(), contents=None):
        words = np.full((size + 2 * GUARD + ALIGNMENT) // 4 + 1, poison, np.uint32)
        self.name, self.memory = name, words.view(np.uint8)
        self.start = GUARD + -words.ctypes.data % ALIGNMENT
        self.bytes = self.memory[self.start : self.start + size]
        self.address = words.ctypes.data + self.start
        if contents is not None:
            self.bytes[:] = np.frombuffer(contents.tobytes(), np.uint8)
        self.before, self.writable = self.memory.copy(), writable

    def check(self):
        changed = self.memory != self.before
        for first, last in self.writable:
            changed[self.start + first : self.start + last] = False
        if changed.any():
            raise GuardError(f"{self.name} changed at byte {changed.argmax() - self.start}")


def shapes_of_one(batch):
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), batch)


class Native:
    """A jaxpr's chunk function. Call it with flat arguments that have one batch axis."""

    def __init__(self, jaxpr, layout, target=None, guard=GUARD):
        self.jaxpr, self.layout = jaxpr, layout
        self.program = compiler.generate(jaxpr, layout, guard=guard)
        text, suffix = self.program.text, f"_under_test_{next(_numbers)}"
        for symbol in (CHUNK, HANDLER):
            text = text.replace(symbol, symbol + suffix)
        self.chunk = CHUNK_FUNCTION(load((target or host()).assemble(text), CHUNK + suffix))
        self.writable = self.program.arena.taken if guard else [(0, self.program.arena.size)]

    def __call__(self, *arguments):
        """What the memory held before must make no difference."""
        results, again = (self._run(arguments, poison) for poison in (POISON, OTHER_POISON))
        for number, (first, second) in enumerate(zip(results, again, strict=True)):
            if not np.array_equal(first, second, equal_nan=True):
                raise GuardError(f"result {number} depends on memory that was never written")
        return results

    def _run(self, arguments, poison):
        arguments, avals = [np.asarray(array) for array in arguments], self.jaxpr.out_avals
        size, lanes = max(map(len, arguments)), self.layout.lanes
        description, _ = describe([array.shape[:1] for array in arguments], lanes, 1)
        inputs = [
            Guarded(f"input {number}", array.nbytes, poison, contents=array)
            for number, array in enumerate(
                [description, self.program.tables, description, *arguments]
            )
        ]
        lengths = [size * aval.size * aval.dtype.itemsize for aval in avals]
        outputs = [
            Guarded(f"output {number}", length, poison, [(0, length)])
            for number, length in enumerate(lengths)
        ]
        arena = Guarded("the arena", self.program.arena.size, poison, self.writable)
        pointers = np.array([buffer.address for buffer in inputs + outputs], np.uint64)
        for first in range(0, size, lanes):
            self.chunk(pointers.ctypes.data, arena.address, first, interrupts.so_far(), 0)
        for buffer in [*inputs, *outputs, arena]:
            buffer.check()
        return [
            output.bytes.view(aval.dtype).reshape(size, *aval.shape)
            for output, aval in zip(outputs, avals, strict=True)
        ]


def run(function, batch, layout, **options):
    """`function(*problem)` for each problem, in the dtypes that it is written in."""
    jaxpr, results = jax.make_jaxpr(function, return_shape=True)(*shapes_of_one(batch))
    leaves = Native(jaxpr, layout, **options)(*jax.tree.leaves(batch))
    return jax.tree.unflatten(jax.tree.structure(results), leaves)


def run_as_kernel(function, batch, layout, results=None, **options):
    """The same as a kernel runs it: in float64, and with matrices that call its routines."""
    data = shapes_of_one(batch)
    results = jax.eval_shape(function, *data) if results is None else results
    jaxpr = compiler.trace(function, data, results, layout)
    leaves = Native(jaxpr, layout, **options)(*jax.tree.leaves(batch))
    return jax.tree.unflatten(jax.tree.structure(results), leaves)


def assert_same(found, expected, rtol=0.0, atol=0.0):
    """Leaf by leaf, with the same dtypes, and NaN in the same places."""
    pairs = zip(jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True)
    for (path, leaf), wanted in pairs:
        leaf, wanted, where = np.asarray(leaf), np.asarray(wanted), jax.tree_util.keystr(path)
        if leaf.dtype.kind == "f":
            np.testing.assert_allclose(leaf, wanted, rtol, atol, err_msg=where, strict=True)
        else:
            np.testing.assert_array_equal(leaf, wanted, err_msg=where, strict=True)
