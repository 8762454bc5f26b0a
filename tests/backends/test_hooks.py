"""If a new JAX changes something that it never promised, one of these says which."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jax.sharding import PartitionSpec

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
