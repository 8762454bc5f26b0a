"""A JAX function as one node of PyTorch's graph.

The forward pass linearises the function, and the backward pass transposes that linear map.
"""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import torch
from jax import Array

from jaxipm.torch._tensors import to_jax, to_torch

# From operands to a pytree of arrays. It is hashable, and is the key of its compiled programs.
Function = Callable[..., Any]
# Positions among the operands, or among the leaves of the result.
Positions = tuple[int, ...]

# The backward pass repeats these, which is quicker than handing their results from one program to
# the other: a layer then keeps 12 arrays in place of 54.
CHEAP_PRIMITIVES = frozenset(
    """add sub mul div neg log and or not eq ne lt le gt ge is_finite select_n stop_gradient
    broadcast_in_dim reshape squeeze slice split gather convert_element_type""".split()  # noqa: SIM905
)


def apply(function: Function, operands: Sequence[Any], *, x64: bool) -> tuple[list[Any], Any]:
    """The leaves of `function(*operands)` as tensors, and the structure that holds them."""
    wanted = (i for i, operand in enumerate(operands) if getattr(operand, "requires_grad", False))
    moving = tuple(wanted) if torch.is_grad_enabled() else ()
    # Even with nothing moving, so that forward mode is refused and not silently given zeros.
    *outputs, structure = JaxFunction.apply(function, moving, x64, *operands)
    return outputs, structure


class JaxFunction(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, function: Function, moving: Positions, x64: bool, *operands: Any
    ) -> tuple[Any, ...]:
        with jax.enable_x64(x64):
            arrays = [*map(to_jax, operands)]
            result, linear = _linearise(function, moving, arrays)
            leaves, structure = jax.tree.flatten(result)
            outputs = [*map(to_torch, leaves)]
        if not moving:
            return *outputs, structure
        ctx.function, ctx.moving, ctx.x64 = function, moving, x64
        ctx.device = operands[moving[0]].device
        ctx.types = tuple((arrays[i].shape, arrays[i].dtype) for i in moving)

        # PyTorch frees saved tensors after the last backward pass, but not the attributes of
        # `ctx`. So an empty saved tensor owns the linear map, and the arrays inside it.
        owner: Any = torch.empty(0)
        owner.linear, ctx.linear = linear, weakref.ref(linear)
        ctx.save_for_backward(owner, *filter(torch.is_tensor, operands))
        ctx.others = [None if torch.is_tensor(operand) else operand for operand in operands]
        ctx.set_materialize_grads(False)
        return *outputs, structure

    @staticmethod
    def backward(ctx: Any, *all_cotangents: Any) -> tuple[Any, ...]:
        # Leaving out unused outputs saves work: the gradient of `fun` alone needs no linear solve.
        used = tuple(i for i, cotangent in enumerate(all_cotangents) if cotangent is not None)
        cotangents, linear = [all_cotangents[i] for i in used], ctx.linear()
        if not used:
            return (None,) * (3 + len(ctx.others))
        if linear is None or torch.is_grad_enabled():
            # Either `checkpoint` dropped the linear map, or `create_graph` asks how it depends on
            # the operands. Both need a new start from the operands.
            saved = iter(ctx.saved_tensors[1:])
            operands = [next(saved) if other is None else other for other in ctx.others]
            pullback = _Pullback(ctx.function, ctx.moving, used)
            gradients, _ = apply(pullback, operands + cotangents, x64=ctx.x64)
        else:
            with jax.enable_x64(ctx.x64):
                arrays = _transpose(linear, ctx.types, used, [*map(to_jax, cotangents)])
                gradients = [*map(to_torch, arrays)]
        # A gradient that depends on no array, such as zero, lies on JAX's default device.
        pairs = zip(ctx.moving, gradients, strict=True)
        found = {i: gradient.to(ctx.device) for i, gradient in pairs}
        return None, None, None, *map(found.get, range(len(ctx.others)))

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        raise NotImplementedError(
            "jaxipm.torch.wrap has no forward mode: apply jax.jvp inside the wrapped function"
        )


@dataclass(frozen=True)
class _Pullback:
    """The gradients, as a function of the operands followed by the cotangents."""

    function: Function
    moving: Positions
    used: Positions

    def __call__(self, *arrays: Array) -> tuple[Array, ...]:
        operands, cotangents = arrays[: -len(self.used)], arrays[-len(self.used) :]
        function, primals = _of_moving(self.function, self.moving, operands)
        return jax.vjp(_only(self.used, function), *primals)[1](list(cotangents))


@partial(jax.jit, static_argnums=(0, 1))
def _linearise(function: Function, moving: Positions, operands: list[Array]) -> tuple[Any, Any]:
    """Each output of `jit` has its own memory, so no change to a tensor reaches the linear map."""
    if not moving:
        return function(*operands), None
    function, primals = _of_moving(function, moving, operands)
    lean = jax.checkpoint(function, policy=_is_worth_keeping, prevent_cse=False)
    return jax.linearize(lean, *primals)


def _is_worth_keeping(primitive: Any, *_: Any, **__: Any) -> bool:
    return primitive.name not in CHEAP_PRIMITIVES


@partial(jax.jit, static_argnums=(1, 2))
def _transpose(
    linear: Function, types: tuple[Any, ...], used: Positions, cotangents: list[Array]
) -> tuple[Array, ...]:
    primals = (jax.ShapeDtypeStruct(*pair) for pair in types)
    return jax.linear_transpose(_only(used, linear), *primals)(cotangents)


def _of_moving(
    function: Function, moving: Positions, operands: Sequence[Array]
) -> tuple[Function, list[Array]]:
    """The function of the moving operands alone, and their values."""

    def restricted(*values: Array) -> Any:
        moved = dict(zip(moving, values, strict=True))
        return function(*(moved.get(i, operand) for i, operand in enumerate(operands)))

    return restricted, [operands[i] for i in moving]


def _only(used: Positions, function: Function) -> Function:
    def selected(*values: Array) -> list[Array]:
        leaves = jax.tree.leaves(function(*values))
        return [leaves[i] for i in used]

    return selected
