import functools
import re

import chex
import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxipm
from jaxipm._backends.fused.compiler import HANDLER
from jaxipm._workloads import standard

COLLECTIVE = r"\b(all-reduce|all-gather|all-to-all|collective-permute|reduce-scatter)(-start)?\("
BATCH = PartitionSpec("batch")


def data(batch):
    A, b, c, *_ = standard(3, 7, batch=1)
    return A[0], b[0], c + np.random.default_rng(0).uniform(0, 1, (batch, 7))


def with_gradient(solve):
    """The solution, and the gradient in the shared A and b and the batched c."""

    def loss(A, b, c):
        result = solve(A, b, c)
        return (result.x**2).sum() + result.fun.sum(), result.x

    return jax.jit(jax.grad(loss, (0, 1, 2), has_aux=True))


def smoothed(A, b, c, **options):
    return jaxipm.solve(A, b, c, mu=0.1, **options)


def assert_no_device_waits(program):
    """Each kernel takes one device's three problems, and no loop of XLA's communicates."""
    text = program.as_text()
    kernels = re.findall(rf"(.*) custom-call\(.*{HANDLER}", text)
    assert kernels or " while(" in text
    assert all("f64[3," in results for results in kernels)
    # The entry holds no loop's body.
    loops = re.sub(r"^ENTRY .*?^}", "", text, flags=re.DOTALL | re.MULTILINE)
    assert re.findall(COLLECTIVE, loops) == []


def mesh_of(kind):
    return jax.make_mesh((4,), ("batch",), (kind,), devices=jax.devices("cpu"))


def test_devices_pads_an_uneven_batch():
    program = with_gradient(lambda *data: smoothed(*data, devices=jax.devices("cpu")))
    program = program.lower(*data(10)).compile()
    chex.assert_trees_all_close(program(*data(10)), expected(10), atol=1e-9)
    assert_no_device_waits(program)
    assert re.search(COLLECTIVE, program.as_text())


@pytest.mark.parametrize(
    ("way", "backend"),
    [(way, "fused") for way in ("explicit", "explicit vmap", "auto", "auto devices", "shard_map")]
    + [("shard_map", "xla")],
    indirect=["backend"],
)
def test_a_sharded_batch(way, backend):
    if way == "shard_map" and jax.__version__ == "0.11.2":
        pytest.skip("its compiler crashes on the empty arrays that the backward pass reads")
    mesh = mesh_of(AxisType.Auto if "auto" in way else AxisType.Explicit)
    whole = PartitionSpec()
    solve = {
        "explicit vmap": jax.vmap(smoothed, (None, None, 0)),
        "auto devices": functools.partial(smoothed, devices=jax.devices("cpu")),
        "shard_map": jax.shard_map(smoothed, in_specs=(whole, whole, BATCH), out_specs=BATCH),
    }.get(way, smoothed)
    single = expected(12)
    with jax.set_mesh(mesh):
        placed = jax.device_put(data(12), (whole, whole, BATCH))
        program = with_gradient(solve).lower(*placed).compile()
        gradient, x = program(*placed)
    chex.assert_trees_all_close(jax.device_get((gradient, x)), single, atol=1e-9)
    if way != "auto":
        assert_no_device_waits(program)
        assert x.sharding.is_equivalent_to(NamedSharding(mesh, BATCH), 2)


def test_a_plain_call_on_sharded_arrays_needs_no_mesh_context():
    A, b, c = data(12)
    sharding = NamedSharding(mesh_of(AxisType.Explicit), BATCH)
    result = smoothed(A, b, jax.device_put(c, sharding))
    np.testing.assert_allclose(result.x, expected(12)[1], atol=1e-9)
    assert result.x.sharding.is_equivalent_to(sharding, 2)


def test_devices_takes_data_from_another_device():
    A, b, c = data(10)
    first, *others = jax.devices("cpu")
    result = smoothed(A, b, jax.device_put(c, first), devices=others)
    np.testing.assert_allclose(result.x, expected(10)[1], atol=1e-9)


@pytest.mark.parametrize("wrap", [lambda call: call, jax.jit], ids=["plain", "constants of jit"])
def test_devices_splits_an_even_batch_of_concrete_data(wrap):
    A, b, c = data(12)
    A, c = jax.numpy.tile(A, (2, 12, 1, 1)), jax.device_put(c, jax.devices("cpu")[1])
    x = wrap(lambda: smoothed(A, b, c, devices=jax.devices("cpu")).x)()
    np.testing.assert_allclose(x, np.tile(expected(12)[1], (2, 1, 1)), atol=1e-9)
    assert x.sharding.shard_shape(x.shape) == (2, 3, 7)


@functools.cache
def expected(batch):
    solve = functools.partial(smoothed, backend="fused")
    return jax.device_get(with_gradient(solve)(*data(batch)))
