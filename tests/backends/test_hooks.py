"""If a new JAX changes something that it never promised, one of these says which."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jax.sharding import PartitionSpec

import jaxipm
from jaxipm._backends import hooks


def primitive(rule):
    made = Primitive("under_test")
    made.multiple_results = True
    made.def_abstract_eval(lambda x: [x])
    mlir.register_lowering(made, lambda context, *operands: rule(context, operands))
    return lambda x: made.bind(x)[0]


def test_is_export():
    seen = []

    def rule(context, operands):
        seen.append(hooks.is_export(context))
        return operands

    function = jax.jit(primitive(rule))
    function.lower(1.0)
    jax.export.export(function)(1.0)
    assert seen == [False, True]


def test_lower_lets_a_loop_start_from_a_constant_inside_shard_map():
    def tripled(x):
        return [jax.lax.fori_loop(0, 3, lambda _, total: total + x, jnp.zeros(x.shape))]

    function = primitive(lambda context, operands: hooks.lower(tripled, context, operands))
    x, spec = np.arange(8.0), PartitionSpec("batch")
    np.testing.assert_array_equal(jax.jit(function)(x), 3 * x)
    with jax.set_mesh(jax.make_mesh((4,), ("batch",), devices=jax.devices("cpu"))):
        mapped = jax.jit(jax.shard_map(function, in_specs=spec, out_specs=spec))
        np.testing.assert_array_equal(mapped(jax.device_put(x, spec)), 3 * x)


def test_lower_may_turn_x64_on_in_an_export_for_several_platforms():
    @jax.jit
    def lost_in_float32(x):
        return [((x.astype(np.float64) + 2**30) - 2**30).astype(x.dtype)]

    def rule(context, operands):
        with jax.enable_x64(True):
            return hooks.lower(lost_in_float32, context, operands)

    with jax.enable_x64(False):
        x = jnp.arange(3.0)
        exported = jax.export.export(jax.jit(primitive(rule)), platforms=["cuda", "cpu"])(x)
        np.testing.assert_array_equal(exported.call(x), x)


def test_with_vmap_rule_drops_unread_results_also_under_vmap():
    def both(x):
        return jnp.sin(x), jnp.cos(x)

    def cosine(x):
        return hooks.with_vmap_rule(both, lambda rows: both(rows + 1), x)[1]

    x = np.arange(6.0).reshape(2, 3)
    assert "stablehlo.sine" not in jax.jit(cosine).lower(x).as_text()
    np.testing.assert_allclose(jax.jit(cosine)(x), np.cos(x))
    np.testing.assert_allclose(jax.vmap(jax.jit(cosine), 1)(x), np.cos(x.T + 1))


@pytest.mark.usefixtures("_on_cpu")
def test_drop_unread_results_leaves_a_kernel_less_to_write():
    def solve(c):
        return jaxipm.solve(np.ones((1, 3)), [1], c)

    def written(function):
        calls = re.findall(r"custom_call @jaxipm.*->(.*)", jax.jit(function).lower(c).as_text())
        return calls[-1].count("tensor<77x")

    c = np.ones((77, 3))
    assert written(lambda c: solve(c).fun) == 1 < written(solve)


def test_is_top_level_only_outside_every_transformation():
    seen = []

    def look(x):
        seen.append(hooks.is_top_level())
        return x

    for transformed in (look, jax.jit(look), jax.grad(lambda x: look(x)[0]), jax.vmap(look)):
        transformed(jnp.ones(1))
    assert seen == [True, False, False, False]
