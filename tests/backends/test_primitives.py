"""Each primitive's generated code against JAX's own result."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxipm._backends.fused import compiler, operations, translate
from jaxipm._backends.fused.errors import UnsupportedError
from tests.backends.native import BOTH_LAYOUTS, EACH_WIDTH, assert_same, name_of, run

pytestmark = pytest.mark.usefixtures("_on_cpu")

FLOATS = [np.nan, np.inf, -np.inf, 0, 1, -1, 0.3, -0.7, 2.5, -3.5, 17, 3e9, -3e9, 1e19, -1e19]
COMPARISONS = "eq", "ne", "lt", "le", "gt", "ge", "max", "min"
BITS = {name: getattr(lax, f"bitwise_{name}") for name in ("and", "or", "xor")}
SIZE = 13


def every_pair(values, dtype):
    """Two batches of vectors of an odd size, in which each value meets each other."""
    pairs = np.array(list(itertools.product(values, repeat=2)), dtype)
    rows = -(-len(pairs) // SIZE) | 1
    return tuple(np.resize(side, (rows, SIZE)) for side in pairs.T)


def integers(dtype):
    limits = np.iinfo(dtype)
    return [0, 1, -1, 2, -7, 31, 32, 63, 64, 1000, limits.min, limits.max]


def by_name(names, *args):
    return {name: getattr(lax, name)(*args) for name in names}


def of_any_dtype(a, b):
    dtypes = map(np.dtype, ("bool", "int32", "int64", "float32", "float64"))
    return by_name(COMPARISONS, a, b) | {
        "select": lax.select(a > b, b, a),
        "select on a scalar": lax.select(a[0] > b[0], b, a),
        "copy": jnp.array(lax.stop_gradient(a), copy=True),
        "scalars": by_name(COMPARISONS, a[2], b[5]),
        "convert": {dtype.name: lax.convert_element_type(a, dtype) for dtype in dtypes},
        "reduce": [(v.max(), v.min()) for v in (a, b, b[3:6], b[4:5], b[5:10])],
    }


def of_numbers(a, b):
    one = a.dtype.type(1)
    return (
        of_any_dtype(a, b)
        | by_name(("add", "sub", "mul"), a, b)
        | by_name(("neg", "abs", "sign", "square"), a)
        | {
            "clamp": [lax.clamp(-one, a, b), lax.clamp(a, b, one)],
            "with a constant": [by_name(("max", "min"), *args) for args in ((a, one), (one, a))],
            "powers": [a**0, a**1, a**2],
            "signs": [-a + b, a + -b, -a - b, a - -b, -a + -b, -a - -b, -a * b, -a * -b, abs(-a)],
            "identities": [a + 0, 0 - a, a - 0, 1 * a, a * -1, lax.neg(-a)],
        }
    )


def of_floats(a, b):
    bits = f"int{8 * a.dtype.itemsize}"
    nan = a.dtype.type(np.nan)
    return of_numbers(a, b) | {
        "div": [a / b, a / 1, 1 / a],
        "rounding": by_name(("floor", "ceil", "is_finite", "sqrt"), a),
        "bitcast": lax.bitcast_convert_type(lax.bitcast_convert_type(a, bits) & ~255, a.dtype),
        "with NaN": [by_name(("max", "min"), *args) for args in ((a, nan), (nan, a))],
    }


def of_integers(a, b):
    return (
        of_numbers(a, b)
        | by_name(operations.SHIFTS, a, b)
        | {name: function(a, b) for name, function in BITS.items()}
        | {"not": ~a, "sum": b.sum(dtype=b.dtype), "cube": a**3}
        | {"bitwise": [lax.reduce_and(b[:3], [0]), lax.reduce_or(b[:3], [0])]}
    )


def of_booleans(a, b):
    return (
        of_any_dtype(a, b)
        | {name: function(a, b) for name, function in BITS.items()}
        | {"not": ~a, "constants": [a & True, a & False, a | True, a | False]}
        | {"all and any": [(v.all(), v.any(), v.sum()) for v in (a, a | ~a, a & ~a, b[:0], b[:2])]}
    )


def of_the_library(a, b):
    binary = "pow", "atan2"
    unary = [name for name in operations.LIBRARY if name not in binary] + ["rsqrt", "logistic"]
    powers = [a**3, a**-1, a**-2, a**7, lax.pow(a, (b > 0).astype("int32") + 2)]
    return by_name(unary, a) | by_name(binary, a, b) | {"powers": powers, "scalar": lax.exp(a[0])}


def of_constants(a, b):
    """The compiler works these out itself."""
    values = [np.nan, np.inf, 0.0, -1.0, 2.5]
    vectors = [jnp.full(3, value, a.dtype) for value in values]
    return [
        by_name((*COMPARISONS, "add", "sub", "mul", "div"), u, v)
        for u, v in itertools.product(vectors, repeat=2)
    ] + [
        by_name(("neg", "abs", "sqrt", "sign", "is_finite"), u)
        | {"sum": u.sum(), "convert": [u.astype(dtype) for dtype in ("i4", "i8", "f4", bool)]}
        for u in vectors
    ]


@jax.custom_jvp
def doubled(x):
    return 2 * x


@jax.custom_vjp
def tripled(x):
    return 3 * x


doubled.defjvp(lambda x, dx: (doubled(*x), 2 * dx[0]))
tripled.defvjp(lambda x: (tripled(x), None), lambda _, dx: (3 * dx,))


def of_shapes(a, b):
    joined = jnp.concatenate([a[:3], jnp.full(2, b[0]), b[:0], b[1:], jnp.ones(1, a.dtype)])
    table = joined.reshape(6, 3)
    return {
        "joined": joined,
        "pieces that do not line up": joined - jnp.concatenate([b, a[:5]]),
        "split": jnp.split(joined, [1, 1, 4, 11]),
        "slice of a slice": a[2:11][3:8][1:],
        "rows": [table[2], table[1:4], jnp.concatenate([table, table[:1]]), table.max()],
        "broadcast": [jnp.full((2, 3), a[1]), a[None], a[:, None], a[:1] + b, a[:0] + b[0]],
        "sums": [joined.sum(), a[:0].sum(), a[:0].max(initial=-1), a[None].sum(axis=0)],
        "inner products": [a @ b, a[:1] @ b[:1], joined[:SIZE] @ b],
        "sums of each size": [b[:size].sum() for size in range(1, SIZE)],
        "calls": [jax.jit(jnp.add)(a, b), doubled(a), tripled(a)],
        "platform": lax.platform_dependent(a, tpu=lax.sort, default=jnp.negative),
        "add_any": jax.grad(lambda x: (x * x + x).sum())(a),
        "inputs": [a, a, b],
    }


SMALL = [np.nan, np.inf, -np.inf, *range(-5, 6)]
CASES = {
    "float64": (of_floats, every_pair(FLOATS, "f8"), 0),
    "float32": (of_floats, every_pair(FLOATS, "f4"), 0),
    "int64": (of_integers, every_pair(integers("i8"), "i8"), 0),
    "int32": (of_integers, every_pair(integers("i4"), "i4"), 0),
    "bool": (of_booleans, every_pair([0, 1, 1, 0, 0, 0, 1], bool), 0),
    # XLA has approximations of its own for these functions.
    "library64": (of_the_library, every_pair(FLOATS[:11], "f8"), 1e-13),
    "library32": (of_the_library, every_pair(FLOATS[:11], "f4"), 1e-5),
    "constants": (of_constants, every_pair([1], "f8"), 0),
    "shapes": (of_shapes, every_pair(SMALL, "f8"), 0),
}


@functools.cache
def by_jax(case):
    function, batch, _ = CASES[case]
    return jax.device_get(jax.jit(jax.vmap(function))(*batch))


@pytest.mark.parametrize("layout", EACH_WIDTH, ids=name_of)
@pytest.mark.parametrize("case", CASES)
def test_primitives_match_jax(case, layout):
    function, batch, rtol = CASES[case]
    assert_same(run(function, batch, layout), by_jax(case), rtol)


@pytest.mark.parametrize("layout", BOTH_LAYOUTS, ids=name_of)
def test_a_constant_zero_and_a_difference_from_itself_are_zero_even_for_nan(layout):
    """The two departures from JAX that `Graph` states. A zero in the data is multiplied."""
    a = np.array([[np.nan, np.inf, 2.0]])
    found = run(lambda a, zero: (0 * a, a - a, zero * a), (a, np.zeros_like(a)), layout)
    assert_same(found, (np.zeros_like(a), np.zeros_like(a), np.array([[np.nan, np.nan, 0]])))


def test_the_cases_leave_out_no_operation():
    def names(jaxpr):
        for eqn in jaxpr.eqns:
            yield translate.RENAMED.get(eqn.primitive.name, eqn.primitive.name)
        for inner in jax.extend.core.subjaxprs(jaxpr):
            yield from names(inner)

    used = {
        name
        for function, (a, b), _ in CASES.values()
        for name in names(jax.make_jaxpr(function)(a[0], b[0]).jaxpr)
    }
    known = set().union(*operations.OPERATIONS.values()) - {"select"}
    assert known | {f"reduce_{name}" for name in translate.REDUCTIONS} <= used


@pytest.mark.parametrize("layout", EACH_WIDTH, ids=name_of)
def test_data_of_each_dtype_and_size_pass_through_and_may_be_shared(layout):
    rng = np.random.default_rng(0)
    batch = [
        rng.integers(0, 2 if dtype == "?" else 100, (rows, size)).astype(dtype)
        for dtype in ("?", "i4", "i8", "f4", "f8")
        for rows, size in ((11, 0), (11, 1), (1, 3), (11, 8), (11, 19))
    ]
    expected = [np.broadcast_to(array, (11, array.shape[1])) for array in batch]
    assert_same(run(lambda *arrays: arrays, batch, layout), expected)


REFUSED = {
    "primitive sort": lambda x: lax.sort(x),
    "primitive div": lambda x: lax.div(x.astype(int), 2),
    "constant array": lambda x: x + np.arange(6.0),
    "dtype float16": lambda x: x.astype("f2"),
    "reduce_sum along one axis": lambda x: x.reshape(2, 3).sum(axis=0),
    "broadcast_in_dim along one axis": lambda x: jnp.broadcast_to(x, (2, 6)),
    "mul along one axis": lambda x: lax.mul(x[:, None], x[None]),
    "slice with a stride": lambda x: lax.slice(x, [0], [6], [2]),
    "slice along an inner axis": lambda x: x.reshape(2, 3)[:, 1:],
    "concatenate along an inner axis": lambda x: jnp.concatenate([x[:, None]] * 2, axis=1),
    "split along an inner axis": lambda x: jnp.split(x.reshape(3, 2), 2, axis=1),
    "primitive reshape": lambda x: lax.reshape(x.reshape(2, 3), (6,), (1, 0)),
    "select_n on an integer": lambda x: lax.select_n(x.astype("i4"), x, -x, 2 * x),
    "platform_index without a default": lambda x: lax.platform_dependent(x, cpu=jnp.abs),
    "scan in reverse": lambda x: lax.scan(lambda a, b: (a + b, a), 0.0, x, reverse=True),
    "primitive bitcast_convert_type": lambda x: lax.bitcast_convert_type(x, "i4"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_has_no_rule_is_refused_by_name(words):
    with pytest.raises(UnsupportedError, match=words):
        compiler.generate(jax.make_jaxpr(REFUSED[words])(np.ones(6)), BOTH_LAYOUTS[0])
