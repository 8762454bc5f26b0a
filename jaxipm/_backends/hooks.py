"""Every use of JAX that its documentation does not promise. `test_hooks` checks each."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir, partial_eval


def is_export(context: Any) -> bool:
    """Whether this lowering is for `jax.export`."""
    return context.module_context.lowering_parameters.for_export


def drop_unread_results(primitive: Any, narrowed: Callable[..., Any]) -> None:
    """When JAX removes dead code, it asks `narrowed(used results, count of inputs, **parameters)`
    for the used inputs and the new parameters."""

    def rule(used: list[bool], eqn: Any) -> tuple[list[bool], Any]:
        if not any(used):
            return [False] * len(eqn.invars), None
        needed, params = narrowed(list(used), len(eqn.invars), **eqn.params)
        inputs, results = (
            itertools.compress(eqn.invars, needed),
            itertools.compress(eqn.outvars, used),
        )
        return needed, eqn.replace(invars=list(inputs), outvars=list(results), params=params)

    partial_eval.dce_rules[primitive] = rule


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
