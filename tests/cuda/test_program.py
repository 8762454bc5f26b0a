"""The per-thread program against JAX, on the CPU kernel's cases and on long vectors."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxipm._backends.fused.cpu.target import address_of
from jaxipm._backends.fused.cuda import elementary, kernel
from jaxipm._backends.fused.cuda.choice import OFF_CHIP
from jaxipm._backends.fused.errors import UnsupportedError
from tests.backends import test_control_flow as control_flow
from tests.backends import test_primitives as primitives
from tests.backends.native import assert_same
from tests.cuda.emulated import BLOCK, THREAD, WARP, compiled, each_team, emulator_for_tests, run


@pytest.mark.parametrize(
    ("case", "team"),
    [("float64", WARP), ("float32", BLOCK), ("int32", THREAD), ("bool", BLOCK), ("shapes", WARP)],
)
def test_primitives_match_jax(case, team):
    function, batch, rtol = primitives.CASES[case]
    assert_same(run(function, batch, team), primitives.by_jax(case), rtol)


@pytest.mark.parametrize(
    ("program", "team"),
    [
        (control_flow.carries, WARP),
        (control_flow.nested, THREAD),
        (control_flow.dynamic_slices, BLOCK),
    ],
)
def test_control_flow_matches_jax(program, team):
    function = functools.partial(control_flow.in_each_dtype, program)
    batch = control_flow.COUNTS, *control_flow.VECTORS
    assert_same(run(function, batch, team), control_flow.by_jax(program))


def long_vectors(n, x):
    """Reductions over any number of warps and rounds, and entries that pass between threads."""
    parts = [x[-size:] for size in (2, 31, 32, 33, 100, 128, 300)]
    rolled = control_flow.repeat(n, lambda v: jnp.concatenate([v[37:], v[:37] + v[5]]), x)
    return {
        "reductions": [(v.sum(), v.max(), (v == 7).any(), v.astype("i4").min()) for v in parts],
        "rolled": rolled,
        "moved": lax.dynamic_update_slice(rolled, lax.dynamic_slice(x, [n], [200]), [3 * n]),
    }


LONG = np.int32([3, 0, 5]), np.random.default_rng(0).integers(-99, 99, (3, 300)).astype(float)


@functools.cache
def long_by_jax():
    return jax.jit(jax.vmap(long_vectors))(*LONG)


@each_team
def test_long_vectors(team):
    assert_same(run(long_vectors, LONG, team), long_by_jax())


def test_a_team_that_is_off_the_chip_keeps_only_its_reductions_in_shared_memory():
    assert_same(run(long_vectors, LONG, OFF_CHIP), long_by_jax())
    assert emulator_for_tests().stand_in.launches[-1].shared_bytes < 1024


def test_what_shared_memory_cannot_hold_lies_in_a_workspace_that_blocks_reuse(monkeypatch):
    program, _ = compiled(long_vectors, LONG, BLOCK, shared=6000)
    monkeypatch.setattr(kernel, "MOST_WORKSPACE_BYTES", 2 * program.workspace_bytes)
    assert_same(run(long_vectors, LONG, BLOCK, shared=6000), long_by_jax())
    launch = emulator_for_tests().stand_in.launches[-1]
    assert launch.blocks == 2
    assert 3000 < launch.shared_bytes <= 6000


@each_team
def test_data_of_each_dtype_and_size_pass_through_and_may_be_shared(team):
    rng = np.random.default_rng(0)
    batch = [
        rng.integers(0, 2 if dtype == "?" else 100, (rows, size)).astype(dtype)
        for dtype in ("?", "i4", "i8", "f4", "f8")
        for rows, size in ((35, 0), (35, 1), (1, 3), (35, 133))
    ]
    expected = [np.broadcast_to(array, (35, array.shape[1])) for array in batch]
    assert_same(run(lambda *arrays: arrays, batch, team), expected)


def test_the_elementary_functions_match_numpy():
    rng, special = (
        np.random.default_rng(0),
        [*primitives.FLOATS, 2, -2, 3, 0.5, 709.7, -740, 1e308, 1e-310],
    )
    x, y = primitives.every_pair(special, "f8")
    wide = rng.choice([-1, 1], (400, x.shape[1])) * 10 ** rng.uniform(-20, 3, (400, x.shape[1]))
    x, y = np.vstack([x, wide]), np.vstack([y, rng.uniform(-3, 3, wide.shape)])
    names = [name for name in elementary.FUNCTIONS if name != "pow"]
    found = run(lambda x, y: primitives.by_name(names, x) | {"pow": lax.pow(x, y)}, (x, y), THREAD)
    with np.errstate(all="ignore"):
        expected = {name: getattr(np, name)(x) for name in names} | {"pow": x**y}
    for name, values in expected.items():
        # These two round an exponent of up to 700.
        rtol = 2e-13 if name in ("pow", "exp2") else 1e-15
        np.testing.assert_allclose(found[name], values, rtol, 1e-322, err_msg=name)
        assert not address_of(name), "a CPU kernel would call it in the C library's place"


def test_another_function_of_the_c_library_is_refused_by_name():
    with pytest.raises(UnsupportedError, match="no rule for the primitive erf"):
        compiled(lax.erf, (np.ones((1, 3)),), WARP)
