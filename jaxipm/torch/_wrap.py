"""Sort a call's arguments into operands, which are traced, and constants, which are compiled in."""

import contextlib
import functools
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import torch

from jaxipm.torch._autograd import apply
from jaxipm.torch._tensors import device_for_jax, needs_x64

# The solver needs these as plain numbers, whereas any other float is traced.
PLAIN_KEYWORDS = ("tol", "maxiter", "options", "soc_sizes")


def wrap(function: Callable[..., Any]) -> torch.nn.Module:
    """Turn a JAX function of arrays into a differentiable module of PyTorch, with no parameters.

    Tensors may stand wherever `function` takes arrays, in keywords, tuples and dicts too. Each
    array in the result becomes a tensor on their device. Floating-point ones have the widest dtype
    among the tensors, and float64 works whatever JAX's `jax_enable_x64` says.

    The function is compiled with `jax.jit`, once for each set of shapes. The backward pass uses
    what the forward pass found, and does not solve again.

    Args:
        function: A `Layer` or its `solve`, a CVXPY layer, a loss, or any function that `jax.jit`
            can trace.

    >>> import torch
    >>> choose = jaxipm.torch.wrap(jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1], mu=0.1))
    >>> c = torch.ones(2, requires_grad=True)
    >>> choose(c)[0].backward()
    >>> c.grad.round(decimals=3)
    tensor([-1.2500,  1.2500])
    """
    if not callable(function):
        raise TypeError(f"wrap takes a function or a layer, not {type(function).__name__}")
    return Wrapped(function)


class Wrapped(torch.nn.Module):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        self.function = function

    def extra_repr(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def forward(self, /, *arguments: Any, **keywords: Any) -> Any:
        # `torch.compile` must not trace into JAX.
        run = torch.compiler.disable(_run) if torch.compiler.is_compiling() else _run
        return run(self.function, arguments, keywords)


class _Operand:
    """Marks the place of an operand among the constants."""


@dataclass(frozen=True)
class _Pickled:
    """A constant without a hash, such as a SciPy matrix, compared by its contents."""

    contents: bytes


@dataclass(frozen=True)
class _Call:
    """A call as a function of its operands alone. Equal ones share their compiled programs."""

    structure: Any
    constants: tuple[Any, ...]
    types: tuple[type, ...]  # Of the constants, since True == 1.
    dtype: type

    def __call__(self, *operands: Any) -> Any:
        remaining = iter(operands)
        leaves = [next(remaining) if leaf is _Operand else _thawed(leaf) for leaf in self.constants]
        (function, arguments, keywords), plain = jax.tree.unflatten(self.structure, leaves)
        with _refusing_hidden_parameters():
            return jax.tree.map(self._cast, function(*arguments, **keywords, **plain))

    def _cast(self, leaf: Any) -> jax.Array:
        array = jnp.asarray(leaf)
        return array.astype(self.dtype) if jnp.issubdtype(array.dtype, jnp.floating) else array


def _run(function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    if "warm_start" in keywords:
        # It has no derivative, and must not tie this step's graph to the last, which is freed.
        keywords["warm_start"] = jax.tree.map(_detached, keywords["warm_start"])
    plain = {name: keywords.pop(name) for name in PLAIN_KEYWORDS if name in keywords}
    leaves, structure = jax.tree.flatten(((function, arguments, keywords), plain))
    traceable = leaves[: len(leaves) - len(jax.tree.leaves(plain))]
    operands = [leaf for leaf in traceable if _is_operand(leaf)]
    constants = [_Operand if _is_operand(leaf) else _frozen(leaf) for leaf in traceable]
    constants += map(_frozen, leaves[len(traceable) :])

    tensors = [operand for operand in operands if isinstance(operand, torch.Tensor)]
    device, dtype = _common_device(tensors), _common_dtype(tensors)
    jax_device, working = device_for_jax(device), torch.promote_types(dtype, torch.float32)
    wide = working == torch.float64
    call = _Call(
        structure, tuple(constants), tuple(map(type, constants)), np.float64 if wide else np.float32
    )
    operands = [_moved(operand, jax_device, working) for operand in operands]
    x64 = wide or jax.config.read("jax_enable_x64") or any(map(needs_x64, operands))
    outputs, result_structure = apply(call, operands, x64=x64)
    return jax.tree.unflatten(result_structure, [_moved(out, device, dtype) for out in outputs])


@contextlib.contextmanager
def _refusing_hidden_parameters() -> Iterator[None]:
    """With gradients off, as in a forward pass, NumPy would read a parameter as a constant."""
    try:
        with torch.enable_grad():
            yield
    except (TypeError, RuntimeError) as error:
        if "requires grad" not in str(error):
            raise
        raise TypeError(
            "a tensor that requires a gradient must be an argument of the call. It cannot be fixed "
            "in a Layer, or captured by the wrapped function"
        ) from error


def _is_operand(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray):
        return leaf.dtype != object
    return isinstance(leaf, torch.Tensor | jax.Array | float | np.floating)


def _frozen(leaf: Any) -> Any:
    try:
        hash(leaf)
    except TypeError:
        return _Pickled(pickle.dumps(leaf))
    return leaf


def _thawed(leaf: Any) -> Any:
    return pickle.loads(leaf.contents) if isinstance(leaf, _Pickled) else leaf


def _detached(leaf: Any) -> Any:
    return leaf.detach() if isinstance(leaf, torch.Tensor) else leaf


def _moved(leaf: Any, device: torch.device, dtype: torch.dtype) -> Any:
    if not isinstance(leaf, torch.Tensor) or (leaf.dtype is dtype and leaf.device == device):
        return leaf
    return leaf.to(device, dtype if leaf.is_floating_point() else leaf.dtype)


def _common_device(tensors: list[torch.Tensor]) -> torch.device:
    """As in PyTorch's own operations, a scalar on the CPU goes with any device."""
    devices = {tensor.device for tensor in tensors if tensor.ndim or not tensor.is_cpu}
    if len(devices) > 1:
        listing = " and ".join(sorted(map(str, devices)))
        raise ValueError(f"the tensors must be on one device, but they are on {listing}")
    return devices.pop() if devices else torch.device("cpu")


def _common_dtype(tensors: list[torch.Tensor]) -> torch.dtype:
    floats = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
    return functools.reduce(torch.promote_types, floats) if floats else torch.get_default_dtype()
