"""Read `bounds` in each of the forms that SciPy takes, and as a batched array."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxipm._api.arrays import AnyArray, as_array, is_traced

HINT = "Join a lower and an upper array by jnp.stack(jnp.broadcast_arrays(lower, upper), axis=-1)"


def read_bounds(bounds: Any, n: int) -> tuple[AnyArray | None, AnyArray | None]:
    """The lower and upper bounds, each (..., n) or (..., 1).

    A side that is None for every variable is None, and is left out of the compiled program.
    An infinite number is data like any other, so changing it compiles nothing.
    """
    if bounds is None or (isinstance(bounds, list | tuple) and not bounds):
        return np.zeros(1), None
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
    absent = [False, False]
    if isinstance(bounds, list | tuple) or getattr(bounds, "dtype", None) == np.object_:
        bounds, absent = _fill_in(bounds)
    array = as_array("bounds", bounds)
    if array.shape in ((2,), (2, 1)):
        array = array.reshape(1, 2)
    if array.ndim < 2 or array.shape[-1] != 2 or array.shape[-2] not in (1, n):
        raise ValueError(
            f"bounds must be one (lower, upper) pair or have shape (..., {n}, 2), since c has "
            f"{n} entries; its shape is {array.shape}. {HINT}"
        )
    return None if absent[0] else array[..., 0], None if absent[1] else array[..., 1]


def _fill_in(bounds: Any) -> tuple[Any, list[bool]]:
    """Replace each None by the infinity of its side, and say which sides were all None."""
    absent = [True, True]

    def fill(node: Any) -> Any:
        if isinstance(node, np.ndarray) and node.dtype == object:
            node = node.tolist()
        nested = isinstance(node, list | tuple)
        if nested and len(node) == 2 and all(_is_scalar(side) for side in node):
            absent[:] = (was and side is None for was, side in zip(absent, node, strict=True))
            return [-np.inf if node[0] is None else node[0], np.inf if node[1] is None else node[1]]
        if nested and len(node) == 2 and any(_is_scalar(side) for side in node):
            raise ValueError(f"bounds has a pair with one number or None beside an array. {HINT}")
        if nested:
            return [fill(item) for item in node]
        if node is None:
            raise ValueError("bounds has a None that is not one side of a (lower, upper) pair")
        absent[:] = False, False
        return node

    filled = fill(bounds)
    return as_array("bounds", filled) if not is_traced(filled) else jnp.asarray(filled), absent


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, list | tuple) and getattr(value, "ndim", 0) == 0
