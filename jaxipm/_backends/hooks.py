"""Every use of JAX that its documentation does not promise. `test_hooks` checks each."""

from collections.abc import Callable
from typing import Any

import jax
from jax.interpreters import mlir


def is_export(context: Any) -> bool:
    """Whether this lowering is for `jax.export`."""
    return context.module_context.lowering_parameters.for_export


def lower(function: Callable[..., list[Any]], context: Any, operands: tuple[Any, ...]) -> Any:
    """Lower a primitive as this function of plain arrays.

    Inside `shard_map`, types say over which devices a value varies. The function never
    communicates, so that is dropped, and its loops need not care.
    """
    avals_in, avals_out = (
        [jax.core.ShapedArray(aval.shape, aval.dtype) for aval in avals]
        for avals in (context.avals_in, context.avals_out)
    )
    plain = context.replace(avals_in=avals_in, avals_out=avals_out)
    return mlir.lower_fun(function, multiple_results=True)(plain, *operands)
