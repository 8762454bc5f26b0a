"""Read `bounds` in each of the forms that SciPy takes, as two sides, and as a batched array."""

from typing import Any

import numpy as np

from jaxipm._api.arrays import AnyArray, as_array, common_batch

HINT = (
    "Join a lower and an upper vector by scipy.optimize.Bounds(lower, upper), or if they are "
    "traced by jnp.stack([lower, upper], axis=-1)"
)


def read_bounds(bounds: Any, n: int) -> tuple[AnyArray | None, AnyArray | None]:
    """The lower and upper bounds, each (..., n) or (..., 1).

    A side that is None for every variable is None, and is left out of the compiled program.
    An infinite number is data like any other, so changing it compiles nothing.
    """
    if bounds is None or _is_empty(bounds):
        return np.zeros(1), None
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return _read_sides(bounds.lb, bounds.ub, n)
    if _is_sequence(bounds) and len(bounds) == 2 and sum(map(_is_scalar, bounds)) == 1:
        if isinstance(bounds, list) and any(isinstance(side, tuple) for side in bounds):
            raise ValueError(f"bounds mixes a pair and a single value. {HINT}")
        return _read_sides(bounds[0], bounds[1], n)
    # With two variables, the shape alone would pass two sides as two pairs.
    is_couple = isinstance(bounds, tuple) and len(bounds) == 2
    if is_couple and n > 1 and any(getattr(side, "shape", ())[-1:] == (n,) for side in bounds):
        raise ValueError(
            f"bounds cannot be a tuple of two arrays. If they are pairs, use a list. {HINT}"
        )
    return _read_pairs(bounds, n)


def _read_sides(lower: Any, upper: Any, n: int) -> tuple[AnyArray | None, AnyArray | None]:
    sides = {"lower": _read_side(lower, -np.inf), "upper": _read_side(upper, np.inf)}
    shapes = {f"the {name} bound": side.shape for name, side in sides.items() if side is not None}
    for name, shape in shapes.items():
        if shape[-1] not in (1, n):
            raise ValueError(
                f"{name} in bounds must be a number or have shape (..., {n}), since c has "
                f"{n} entries; its shape is {shape}"
            )
    common_batch({name: shape[:-1] for name, shape in shapes.items()})
    return sides["lower"], sides["upper"]


def _read_side(side: Any, infinity: float) -> AnyArray | None:
    def fill(node: Any) -> Any:
        node = _unboxed(node)
        if _is_sequence(node):
            return [fill(item) for item in node]
        return infinity if node is None else node

    if side is None:
        return None
    array = as_array("bounds", fill(side))
    return array.reshape(1) if array.ndim == 0 else array


def _read_pairs(bounds: Any, n: int) -> tuple[AnyArray | None, AnyArray | None]:
    absent = [False, False]
    if _is_sequence(bounds := _unboxed(bounds)):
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
        nested = _is_sequence(node := _unboxed(node))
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

    return fill(bounds), absent


def _unboxed(value: Any) -> Any:
    """An array that holds None, as nested lists."""
    return value.tolist() if getattr(value, "dtype", None) == np.object_ else value


def _is_empty(bounds: Any) -> bool:
    """SciPy takes `[]` and `[[]]` for its default."""
    if _is_sequence(bounds):
        return not bounds or (len(bounds) == 1 and _is_empty(bounds[0]))
    return getattr(bounds, "shape", None) in ((0,), (1, 0))


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _is_scalar(value: Any) -> bool:
    return not _is_sequence(value) and getattr(value, "ndim", 0) == 0
