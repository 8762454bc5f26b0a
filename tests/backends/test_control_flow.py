"""Loops, branches and dynamic slices against JAX, on lanes that go different ways.

The arithmetic is in whole numbers, so the results must be equal.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from tests.backends.native import BOTH_LAYOUTS, GUARD, assert_same, name_of, run

COUNTS = np.array([3, 0, 1, 7, 2, -4, 5, 12, 0, 4, 6], np.int32)
VECTORS = np.random.default_rng(0).integers(-9, 10, (2, len(COUNTS), 11))


def repeat(count, body, state):
    def step(counted):
        return counted[0] + 1, body(counted[1])

    return lax.while_loop(lambda counted: counted[0] < count, step, (jnp.int32(0), state))[1]


def loops(n, a, b):
    second = repeat(n, lambda x: x + 2, repeat(n, lambda x: x + 1, a * b))
    return {
        "a result that the next loop starts from": (second, repeat(n, lambda x: x + 3, second)),
        "scalar": repeat(n, lambda x: 2 * x + 1, a[0]),
        "vector": repeat(n, lambda x: x + b * a[0], a),
        "until a sum": lax.while_loop(lambda x: x.sum() < 50, lambda x: x + abs(b), a),
        "never": lax.while_loop(lambda x: False, lambda x: x + 1, a),
        "mask": repeat(n, lambda mask: mask ^ (a > 0), b > 0),
        "unchanged and empty": repeat(n, lambda s: (s[0], s[1], s[2] + s[0]), (a, a[:0], b)),
        "replaced": repeat(n, lambda s: (b, jnp.ones_like(a)), (a, b)),
        "unused afterwards": repeat(n, lambda s: (s[0] + s[1], s[1] + 1), (a, b))[0],
    }


def carries(n, a, b):
    def keep_larger(state):
        x, best, mask, floor = state
        larger = x[0] > best[1]
        kept = jnp.where(larger, x, best), jnp.where(larger, x > 0, mask)
        return jnp.roll(x, 1) + 1, *kept, jnp.where(larger, floor[0], floor)

    return {
        "swap": repeat(n, lambda s: s[::-1], (a, b)),
        "swap scalars": repeat(n, lambda s: s[::-1], (a[0], b[0])),
        "rotate three": repeat(n, lambda s: (s[1], s[2], s[0] + 1), (a, b, a - b)),
        "fibonacci": repeat(n, lambda s: (s[1], s[0] + s[1]), (a, b)),
        "the same twice": repeat(n, lambda s: (s[0] + s[1],) * 2, (a, a)),
        "roll left": repeat(n, lambda x: jnp.concatenate([x[1:], x[:1]]), a),
        "roll right": repeat(n, lambda x: jnp.concatenate([x[-3:], x[:-3] + 1]), a),
        "neighbours": repeat(n, lambda x: jnp.concatenate([x[:1], x[1:] + x[:-1]]), a),
        "swap halves": repeat(n, lambda x: jnp.concatenate([x[5:], x[:5]]), a[:10]),
        "exchange parts": repeat(
            n, lambda s: (jnp.concatenate([s[1], s[0][:8]]), s[0][8:]), (a, b[:3])
        ),
        "kept if larger": repeat(n, keep_larger, (a, b, a > b, a)),
        "old entry": repeat(n, lambda s: (s[0] + s[1], s[0][3]), (a, b[0])),
    }


def branches(n, a, b):
    cases = [lambda: (a, a[0]), lambda: (b, a.min()), lambda: (a * b, b[1]), lambda: (-a, b.max())]
    return {
        "cond": lax.cond(n > 2, lambda: a + b, lambda: a - b),
        "never and always": [lax.cond(n > k, lambda: a, lambda: b) for k in (-100, 100)],
        "constant": [lax.cond(k, lambda: a, lambda: b) for k in (False, True)],
        "switch": lax.switch(n, cases),
        "shared work": (lax.cond(n > 2, lambda: a * a + b, lambda: b), a * a),
    }


def branches_in_loops(n, a, b):
    """A carry that only a branch changes may share that branch's memory."""

    def sometimes(change):
        def step(state):
            x, y, total = state
            new = lax.cond(total.min() < -total[0] - 5, change, lambda *same: same, x, y)
            return *new, total + new[0] + 1

        return repeat(n, step, (a, b, a - b))

    def read_late(state):
        x, total = state
        new = lax.cond(total[0] < total[1], lambda: x + total, lambda: x)
        return new, total + jnp.minimum(x, new.max())

    return {
        "changed": sometimes(lambda x, y: (x + y, y - 1)),
        "swapped": sometimes(lambda x, y: (y, x)),
        "rolled": sometimes(lambda x, y: (jnp.concatenate([x[3:], x[:3]]), x)),
        "mixed": sometimes(lambda x, y: (y + 1, jnp.concatenate([x[1:] + y[:-1], x[:1]]))),
        "by a loop": sometimes(
            lambda x, y: repeat(jnp.minimum(n, 1), lambda s: (s[1] + x, s[0]), (x, y))
        ),
        "old value read afterwards": repeat(n, read_late, (a, b)),
    }


def scans(n, a, b):
    def running_sum(total, x):
        return total + x, total

    rows = a[:9].reshape(3, 3)
    return {
        "entries": lax.scan(running_sum, b[0], a),
        "rows": lax.scan(running_sum, b[:3], rows),
        "once": lax.scan(running_sum, b[:3], rows[:1]),
        "not at all": lax.scan(running_sum, b[:3], rows[:0]),
        "no carry": lax.map(lambda x: (x * b, x > 0, b[:0]), a[:5]),
        "no input": lax.scan(lambda x, _: (x + b, x.max()), a, length=4),
        "fori": lax.fori_loop(0, 5, lambda i, x: x + i.astype(x.dtype), a),
    }


def nested(n, a, b):
    def collatz(x):
        return lax.cond(x[0] > 0, lambda: x - abs(b) - 1, lambda: repeat(n, lambda y: y + 2, x))

    return {
        "loop in loop": repeat(n, lambda x: repeat(x[0].astype("i4") & 3, lambda y: y + b, x), a),
        "loop in cond in loop": repeat(n, collatz, a),
        "invariant loop": repeat(n, lambda x: x + repeat(n - 1, lambda y: y + 1, b), a),
        "scan in loop": repeat(n, lambda x: lax.scan(lambda s, v: (v, s), b[0], x)[1], a),
        "loop in scan": lax.scan(lambda x, v: (repeat(n, lambda y: y + v, x), x[0]), a, b[:3]),
    }


def dynamic_slices(n, a, b):
    def write(x, part, start):
        return lax.dynamic_update_slice_in_dim(x, part, start, 0)

    def read(x, start, size):
        return lax.dynamic_slice_in_dim(x, start, size)

    table = a[:10].reshape(5, 2)
    return {
        "read": [read(a, n, size) for size in (0, 1, 4, 11)],
        "write": [write(a, b[:size], n) for size in (0, 1, 4, 11)],
        "rows": [read(table, n, 2), write(table, b[None, :2], n)],
        "masks": [read(a > 0, n, 3), write(a > 0, b[:2] > 0, n)],
        "far outside": read(a, n.astype("i8") << 32, 2),
        "in place": repeat(n, lambda s: (write(s[0], b[:2], s[1]), s[1] + 2), (a, n - 3)),
        "from itself": repeat(n, lambda x: write(x, x[:4] + 1, n), a),
        "old and new": repeat(n, lambda s: (write(s[0], s[1][:2] + 1, n), s[0]), (a, b)),
        "in a branch": lax.cond(n > 2, lambda: write(a, read(b, n, 2), n - 2), lambda: a),
    }


PROGRAMS = loops, carries, branches, branches_in_loops, scans, nested, dynamic_slices


def in_each_dtype(program, n, a, b):
    return [program(n, a.astype(dtype), b.astype(dtype)) for dtype in ("f8", "i4")]


@functools.cache
def by_jax(program):
    function = jax.jit(functools.partial(in_each_dtype, program))
    each = [jax.device_get(function(*data)) for data in zip(COUNTS, *VECTORS, strict=True)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *each)


@pytest.mark.parametrize("layout", BOTH_LAYOUTS, ids=name_of)
@pytest.mark.parametrize("program", PROGRAMS)
def test_control_flow_matches_jax(program, layout):
    """With guards no memory is reused, so each program also runs without them."""
    for guard in (GUARD, 0):
        function = functools.partial(in_each_dtype, program)
        assert_same(run(function, (COUNTS, *VECTORS), layout, guard=guard), by_jax(program))


class RandomProgram:
    """Grows a list of vectors. The seed alone decides how, so every trace is the same."""

    def __init__(self, seed, vectors, depth):
        self.rng, self.vectors, self.depth = np.random.default_rng(seed), list(vectors), depth

    def results(self, sizes):
        steps = [self.arithmetic, self.arithmetic, self.dynamic]
        steps += [self.loop, self.branch, self.scan] if self.depth else []
        for _ in range(self.rng.integers(self.depth, 3 + self.depth)):
            self.vectors += self.choose(steps)()
        return [self.vector(size) for size in sizes]

    def choose(self, options):
        """Later options are likelier, so that most work is used."""
        return options[self.rng.integers(len(options), size=2).max()]

    def sizes(self):
        return [self.choose([1, 2, 8, 11, 5]) for _ in range(self.rng.integers(1, 4))]

    def scalar(self):
        x = self.choose(self.vectors)
        return self.choose([x.max, lambda: x.sum(dtype=x.dtype), lambda: x[len(x) // 2]])()

    def vector(self, size):
        fitting = [x for x in self.vectors if len(x) == size]
        if fitting and self.rng.random() < 0.6:
            return self.choose(fitting)
        if self.rng.random() < 0.1:
            return jnp.full(size, self.scalar())
        x = self.choose(self.vectors)
        part = x[self.rng.integers(len(x)) :][:size]
        return part if len(part) == size else jnp.concatenate([part, self.vector(size - len(part))])

    def inner(self, sizes):
        seed, outer = self.rng.integers(2**32), list(self.vectors)
        return lambda own: RandomProgram(seed, outer + own, self.depth - 1).results(sizes)

    def arithmetic(self):
        size = self.sizes()[0]
        a, b = self.vector(size), self.vector(size)
        options = [jnp.add, jnp.subtract, jnp.maximum, lambda a, b: -a * b + 1]
        return [self.choose([*options, lambda a, b: jnp.where(a < b, a ^ b, 3)])(a, b)]

    def dynamic(self):
        x, start = self.choose(self.vectors), self.scalar() & 7
        size = int(self.rng.integers(1, len(x) + 1))
        if self.rng.random() < 0.4:
            return [lax.dynamic_slice_in_dim(x, start, size)]
        return [lax.dynamic_update_slice_in_dim(x, self.vector(size), start, 0)]

    def loop(self):
        sizes = self.sizes()
        return repeat(self.scalar() & 3, self.inner(sizes), [self.vector(n) for n in sizes])

    def branch(self):
        sizes = self.sizes()
        return lax.switch(self.scalar() & 3, [self.inner(sizes) for _ in range(3)], [])

    def scan(self):
        sizes = self.sizes()
        body = self.inner([2, *sizes])

        def step(state, row):
            y, *state = body([row, *state])
            return state, y

        state, ys = lax.scan(step, [self.vector(n) for n in sizes], self.vector(9).reshape(3, 3))
        return [ys.ravel(), *state]


@settings(max_examples=10)
@given(
    seed=st.integers(0, 2**32),
    dtype=st.sampled_from(["i4", "i8"]),
    layouts=st.permutations(BOTH_LAYOUTS),
)
def test_a_random_program_matches_jax(seed, dtype, layouts):
    def program(a, b):
        return RandomProgram(seed, [a, b], depth=2).results([11, 5, 5, 1])

    batch = tuple(VECTORS.astype(dtype))
    expected = jax.jit(lambda *batch: lax.map(lambda one: program(*one), batch))(*batch)
    for layout, guard in zip(layouts, (GUARD, 0), strict=True):
        assert_same(run(program, batch, layout, guard=guard), expected)
