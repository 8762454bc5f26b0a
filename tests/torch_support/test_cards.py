"""Tensors on GPUs. Without a card, stand-ins refuse what PyTorch and XLA would."""

import contextlib
import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.dlpack
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from jaxipm.torch import _tensors, wrap

DL_CUDA_HOST = 3
needs_a_card = pytest.mark.skipif(not torch.cuda.is_available(), reason="PyTorch has no card")


class OnSecondCard(torch.Tensor):
    is_cuda, device = True, torch.device("cuda:1")


class Pinned(torch.Tensor):
    def __dlpack_device__(self):
        return DL_CUDA_HOST, 0


@pytest.fixture
def imported(monkeypatch):
    """The addresses that JAX has taken over from a card."""
    current, addresses = [torch.device("cuda:0")], []

    @contextlib.contextmanager
    def make_current(device):
        current.append(device)
        yield
        current.pop()

    def from_dlpack(tensor):
        assert tensor.device == current[-1]
        assert tensor.data_ptr() % 16 == 0
        addresses.append(tensor.data_ptr())
        return jnp.array(tensor.tolist())

    monkeypatch.setattr(torch.cuda, "device", make_current)
    monkeypatch.setattr(jax.dlpack, "from_dlpack", from_dlpack)
    return addresses


@pytest.mark.parametrize(("start", "shared"), [(0, True), (1, False), (2, False), (4, True)])
def test_a_slice_on_a_second_card_is_copied_only_if_it_is_not_aligned(start, shared, imported):
    tensor = torch.arange(9.0)[start:].as_subclass(OnSecondCard)
    np.testing.assert_array_equal(_tensors.to_jax(tensor), np.arange(start, 9))
    assert (imported == [tensor.data_ptr()]) == shared


def test_a_pinned_tensor_stays_on_the_cpu_though_jax_has_a_card(monkeypatch):
    monkeypatch.setattr(_tensors, "_only_cpu", lambda: False)
    array = _tensors.to_jax(torch.arange(3.0).as_subclass(Pinned))
    assert (array.tolist(), array.device.platform, array.committed) == ([0, 1, 2], "cpu", True)


def test_a_card_that_jax_has_not_opened_goes_through_the_cpu(monkeypatch):
    card = SimpleNamespace(platform="gpu", local_hardware_id=1)
    monkeypatch.setattr(jax, "local_devices", lambda: [card])
    chosen = map(
        _tensors.device_for_jax.__wrapped__, map(torch.device, ["cuda:0", "cuda:1", "mps"])
    )
    assert [*map(str, chosen)] == ["cpu", "cuda:1", "cpu"]


@pytest.mark.parametrize(("setting", "found"), [(None, "False"), ("true", "True")])
def test_jax_reserves_no_memory_on_a_card_unless_the_user_says_so(setting, found):
    """A layer that is made before the import must not start JAX, which then reads its options."""
    script = """
import jax._src.xla_bridge, jaxlib.xla_client, jaxipm
jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1], mu=0.1)
import jaxipm.torch
assert not jax._src.xla_bridge.backends_are_initialized()
print(jaxlib.xla_client.generate_pjrt_gpu_plugin_options()["preallocate"])
"""
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    environment = {key: value for key, value in (os.environ | {name: setting}).items() if value}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == found


@needs_a_card
@pytest.mark.parametrize("place", ["first card", "last card", "pinned"])
@pytest.mark.parametrize("start", [0, 1])
def test_on_real_cards(place, start):
    whole = torch.linspace(0, 1, 9)
    cards = {"first card": 0, "last card": torch.cuda.device_count() - 1}
    whole = whole.pin_memory() if place == "pinned" else whole.cuda(cards[place])
    a, unused = (whole[start:].detach().requires_grad_() for _ in range(2))
    value = wrap(lambda a, unused: jnp.exp(a))(a, unused)
    value.sum().backward()
    assert_close((value, a.grad, unused.grad), (a.exp(), a.exp(), 0 * a))
