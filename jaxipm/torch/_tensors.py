"""Share memory between tensors and JAX arrays, through DLPack."""

import functools
from typing import Any

import jax
import jax.dlpack
import numpy as np
import torch

# Up to this size, copying a result on the CPU takes less time than handing it over.
MOST_BYTES_COPIED = 2**17
# XLA refuses an argument on a card unless its address is a multiple of this. A slice's may not be.
ALIGNMENT = 16


@functools.cache
def device_for_jax(device: torch.device) -> torch.device:
    """The device itself if JAX can compute there, and otherwise the CPU."""
    # PyTorch calls AMD's GPUs "cuda" too.
    cards = [card.local_hardware_id for card in jax.local_devices() if card.platform == "gpu"]
    return device if device.type == "cuda" and device.index in cards else torch.device("cpu")


def to_jax(operand: Any) -> Any:
    """A tensor as an array, copied only if its layout needs that. Anything else stays as it is."""
    if not isinstance(operand, torch.Tensor):
        return operand
    if operand.layout != torch.strided:
        raise TypeError(
            "sparse tensors are not supported: pass the values as a dense tensor, and make a "
            "jaxipm.SparseMatrix of them inside the wrapped function"
        )
    tensor = operand.detach().resolve_neg().contiguous()
    if tensor.is_cuda:
        with torch.cuda.device(tensor.device):  # PyTorch exports only from the current card.
            return jax.dlpack.from_dlpack(
                tensor.clone() if tensor.data_ptr() % ALIGNMENT else tensor
            )
    # `jit` takes a NumPy view in a tenth of the time that it takes to make a JAX one. JAX's own
    # import would also put a pinned tensor on a card, and `numpy()` would forbid resizing it.
    view = np.from_dlpack(tensor)
    return view if _only_cpu() else jax.device_put(view, jax.local_devices(backend="cpu")[0])


def needs_x64(operand: Any) -> bool:
    """Whether JAX would otherwise wrap its integers. As floats, they could not be indices."""
    # By name, since PyTorch has dtypes of its own.
    if not str(getattr(operand, "dtype", "")).endswith("int64"):
        return False
    with jax.enable_x64(True):
        return bool((abs(to_jax(operand) * 1.0) >= 2**31).any())


def to_torch(array: jax.Array) -> torch.Tensor:
    """The tensor may take over the memory, so nothing else may use the array.

    It waits for JAX, which has then finished reading the inputs, so the caller may change them.
    """
    if _only_cpu() and array.nbytes <= MOST_BYTES_COPIED:
        return torch.from_numpy(np.array(array))
    if len(array.devices()) > 1:
        array = jax.device_put(array, array.addressable_shards[0].device)
    return torch.from_dlpack(array.block_until_ready())


@functools.cache
def _only_cpu() -> bool:
    return jax.default_backend() == "cpu"
