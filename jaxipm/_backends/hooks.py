"""Every use of JAX that its documentation does not promise. `test_hooks` checks each."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Primitive, get_opaque_trace_state, jaxpr_as_fun
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import batching, mlir, partial_eval

with jax.core.eval_context():
    _TOP_LEVEL = get_opaque_trace_state()


def is_top_level() -> bool:
    """Whether no transformation is at work."""
    return get_opaque_trace_state() == _TOP_LEVEL


def is_export(context: Any) -> bool:
    """Whether this lowering is for `jax.export`."""
    return context.module_context.lowering_parameters.for_export


def drop_unread_results(primitive: Any, narrowed: Callable[..., Any]) -> None:
    """When JAX removes dead code, it asks `narrowed(used results, count of inputs, **parameters)`
    for the used inputs and the new parameters."""

    def rule(used: list[bool], *rest: Any) -> tuple[list[bool], Any]:
        eqn = rest[-1]  # JAX 0.12 first says which mutable inputs are still read.
        if not any(used):
            return [False] * len(eqn.invars), None
        needed, params = narrowed(list(used), len(eqn.invars), **eqn.params)
        inputs = list(itertools.compress(eqn.invars, needed))
        results = list(itertools.compress(eqn.outvars, used))
        return needed, eqn.replace(invars=inputs, outvars=results, params=params)

    partial_eval.dce_rules[primitive] = rule


def with_vmap_rule(function: Callable[[Any], Any], rule: Callable[[Any], Any], tree: Any) -> Any:
    """`function(tree)`. Under `vmap` it is `rule(tree)`, with a new first axis on every leaf.

    Unlike `custom_vmap`, this lets JAX drop the work on results that nobody reads.
    """
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(tree)
    (leaves, structure), read = jax.tree.flatten(tree), (True,) * len(jaxpr.out_avals)

    def flat_rule(leaves: list[Any]) -> list[Any]:
        return jax.tree.leaves(rule(jax.tree.unflatten(structure, leaves)))

    results = _ruled.bind(*leaves, body=jaxpr, rule=flat_rule, read=read)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _run_body(*leaves: Any, body: ClosedJaxpr, **_: Any) -> list[Any]:
    return jaxpr_as_fun(body)(*leaves)


def _follow_rule(leaves: Any, axes: Any, *, rule: Any, read: tuple[bool, ...], **_: Any) -> Any:
    pairs = zip(leaves, axes, strict=True)
    moved = [leaf[None] if axis is None else jnp.moveaxis(leaf, axis, 0) for leaf, axis in pairs]
    return list(itertools.compress(rule(moved), read)), [0] * sum(read)


def _pruned(used: list[bool], inputs: int, *, body: ClosedJaxpr, rule: Any, read: Any) -> Any:
    jaxpr, _ = partial_eval.dce_jaxpr(body.jaxpr, used, instantiate=True)
    left = iter(used)
    read = tuple(was and next(left) for was in read)
    return [True] * inputs, {"body": ClosedJaxpr(jaxpr, body.consts), "rule": rule, "read": read}


_ruled = Primitive("jaxipm_with_vmap_rule")
_ruled.multiple_results = True
_ruled.def_impl(_run_body)
_ruled.def_effectful_abstract_eval(lambda *_, body, **__: (body.out_avals, body.effects))
batching.primitive_batchers[_ruled] = _follow_rule
mlir.register_lowering(_ruled, mlir.lower_fun(_run_body, multiple_results=True))
drop_unread_results(_ruled, _pruned)


def lower(function: Callable[..., list[Any]], context: Any, operands: tuple[Any, ...]) -> Any:
    """Lower a primitive as this function of plain arrays.

    Inside `shard_map`, types say over which devices a value varies. The function never
    communicates, so that is dropped, and its loops need not care.

    An export for several platforms hands the platform's index to every function, as a default
    integer. The caller may have changed that type, by turning x64 on.
    """
    avals_in, avals_out = (
        [jax.core.ShapedArray(aval.shape, aval.dtype) for aval in avals]
        for avals in (context.avals_in, context.avals_out)
    )
    integer = ir.RankedTensorType.get((), mlir.dtype_to_ir_type(jax.dtypes.canonicalize_dtype(int)))
    indices = [stablehlo.convert(integer, index) for index in context.dim_var_values]
    plain = context.replace(avals_in=avals_in, avals_out=avals_out, dim_var_values=indices)
    return mlir.lower_fun(function, multiple_results=True)(plain, *operands)
