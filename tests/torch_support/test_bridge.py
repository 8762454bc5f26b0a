"""How tensors and gradients cross, on functions that PyTorch can compute for itself."""

import copy
import gc
import importlib
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import torch
from torch.autograd import forward_ad
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

import jaxipm
from jaxipm.torch import _tensors, wrap


def in_jax(a, b):
    return jnp.exp(a) * b


def in_torch(a, b):
    return torch.exp(a) * b


wrapped = wrap(in_jax)


@pytest.fixture
def _without_copies(monkeypatch):
    """As for large results, and for a JAX that has a GPU."""
    monkeypatch.setattr(_tensors, "_only_cpu", lambda: False)


def leaves(first=torch.float64, second=torch.float64):
    a = torch.linspace(0.1, 1, 6, dtype=first).reshape(2, 3)
    return a.requires_grad_(), (1 + a.detach()).to(second).requires_grad_()


def outcome(function, *tensors):
    value = function(*tensors)
    return value, torch.autograd.grad(value.sum(), tensors)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (torch.float64, torch.float64),
        (torch.float32, torch.float32),
        (torch.float32, torch.float64),
        (torch.bfloat16, torch.bfloat16),
    ],
    ids=str,
)
@pytest.mark.parametrize("x64", [False, True])
def test_the_dtype_is_the_widest_of_the_tensors_whatever_the_flag(first, second, x64):
    a, b = leaves(first, second)
    with jax.enable_x64(x64):
        value, gradients = outcome(wrapped, a, b)
        assert jax.config.jax_enable_x64 == x64
    expected, expected_gradients = outcome(lambda a, b: in_torch(a.double(), b.double()), a, b)
    tolerance = {"rtol": 1e-14, "atol": 0} if second == torch.float64 else {}
    assert_close(value, expected.to(second), **tolerance)
    assert_close(gradients, expected_gradients)


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a.reshape(3, 2).T,
        lambda a: a[:1].expand(2, 3),
        lambda a: a.repeat(1, 2)[:, ::2],
        lambda a: a.repeat(2, 1)[1:3],
        lambda a: torch.complex(a, a).conj().imag,
        lambda a: a[:0, None],
    ],
    ids=["transposed", "expanded", "strided", "unaligned", "negated", "empty"],
)
def test_views(view):
    found, expected = (
        outcome(lambda a, b, f=f: f(view(a), b), *leaves()) for f in (wrapped, in_torch)
    )
    assert_close(found, expected)


def test_an_argument_can_still_be_resized():
    a = torch.zeros(2)
    wrapped(a, a)
    assert a.resize_(4).shape == (4,)


def test_pytrees_keywords_and_integers_go_in_and_out():
    def function(data, index, *, power, name, shift=None):
        picked = data["a"][index] ** power * data["pair"][0]
        return {name: picked, "rest": (picked.argmax(), picked > 1, shift)}

    a, b = leaves()
    result = wrap(function)({"a": a, "pair": (b, None)}, torch.tensor([1, 0]), power=2, name="y")
    expected = a.flip(0) ** 2 * b
    assert_close(result, {"y": expected, "rest": (expected.argmax(), expected > 1, None)})
    assert_close(*(torch.autograd.grad(y.sum(), (a, b)) for y in (result["y"], expected)))


def test_large_integers_stay_exact_with_x64_off():
    def function(a, ids):
        return a[ids % 2] * (ids < 0)[:, None], ids + 1

    (a, _), ids = leaves(torch.float32), torch.tensor([-(2**60) - 1, 2**31])
    with jax.enable_x64(False):
        found, expected = wrap(function)(a, ids), function(a, ids)
        assert_close(found, expected)
        assert_close(*(torch.autograd.grad(y.sum(), a) for y, _ in (found, expected)))


def test_only_a_new_shape_or_constant_compiles(compilations):
    def function(a, scale, key, weights, matrix, tol):
        assert isinstance(tol, float)
        return scale * (a * weights) @ matrix.toarray() + 0 * jax.random.normal(key)

    a, matrix = leaves()[0], scipy.sparse.eye_array(3, format="csr")
    keys = [*jax.random.split(jax.random.key(0))]
    outcome(lambda a: wrap(function)(a, 1.0, keys[0], np.ones(3), matrix, tol=0.1), a)
    compilations.clear()

    def again(a):
        return wrap(function)(a, 2.0, keys[1], np.full(3, 3.0), matrix, tol=0.1)

    assert_close(outcome(again, a), outcome(lambda a: 6 * a, a))
    assert not compilations
    matrix.data *= 2
    assert_close(outcome(again, a), outcome(lambda a: 12 * a, a))


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_without_gradients(mode):
    a, b = leaves()
    with mode():
        value = wrapped(a, b)
    assert not value.requires_grad
    assert_close(value, in_torch(a, b))


@pytest.mark.usefixtures("_without_copies")
def test_changes_in_place_after_the_forward_pass_leave_the_gradient_right():
    def run(function, overwrite):
        a, b = leaves()
        first, second = a.clone(), b.clone()
        value = function(first, second)
        if overwrite:
            first.zero_(), second.zero_(), value.mul_(2)
        return torch.autograd.grad((value if overwrite else 2 * value).sum(), (a, b))

    assert_close(run(wrapped, True), run(in_torch, False))


@pytest.mark.usefixtures("_without_copies")
def test_an_output_that_is_an_input_or_another_output_has_its_own_memory():
    a, _ = leaves()
    first, second = wrap(lambda a: (a, a))(a.detach())
    first.zero_()
    assert a.all()
    assert_close(second, a)


def test_a_large_result_may_be_spread_over_devices():
    devices = jax.devices("cpu")[:2]
    halves = jax.NamedSharding(jax.sharding.Mesh(devices, "batch"), jax.P("batch"))
    spread = wrap(lambda a: jax.lax.with_sharding_constraint(a * a, halves))
    a = torch.rand(_tensors.MOST_BYTES_COPIED, requires_grad=True)
    assert_close(outcome(spread, a), outcome(torch.square, a))


def test_the_graph_is_retained_on_request_and_otherwise_freed():
    a, b = leaves()
    value = wrapped(a, b)
    gc.collect()
    value.sum().backward(retain_graph=True)
    assert value.grad_fn.linear() is not None
    value.sum().backward()
    assert_close(a.grad, 2 * in_torch(a, b))
    assert value.grad_fn.linear() is None
    with pytest.raises(RuntimeError, match="second time"):
        value.sum().backward()


def test_derivatives_of_higher_order():
    def third(function):
        a, b = leaves()
        value = function(a, b)
        for _ in range(3):
            value = sum(torch.autograd.grad((value**2).sum(), (a, b), create_graph=True))
        return value

    assert_close(third(wrapped), third(in_torch))


def test_an_unused_output_adds_nothing_even_if_its_derivative_is_infinite():
    a = torch.zeros(2, requires_grad=True)
    wrap(lambda a: (2 * a, jnp.sqrt(a)))(a)[0].sum().backward()
    assert a.grad.tolist() == [2, 2]


def test_a_custom_vjp_is_honoured():
    rounded = jax.custom_vjp(lambda a: jnp.round(a))
    rounded.defvjp(lambda a: (jnp.round(a), a), lambda a, cotangent: (a * cotangent,))
    a, _ = leaves()
    assert_close(outcome(wrap(rounded), a), (a.round(), (a,)))


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: lambda *tensors: checkpoint(f, *tensors, use_reentrant=False),
        lambda f: torch.compile(lambda a, b: f(a + 0, b), backend="eager"),
        lambda f: pickle.loads(pickle.dumps(f)),
        copy.deepcopy,
    ],
    ids=["checkpoint", "compile", "pickle", "deepcopy"],
)
def test_what_is_done_to_models(transform):
    assert_close(outcome(transform(wrapped), *leaves()), outcome(in_torch, *leaves()))


def test_threads_keep_their_own_dtypes_and_may_swap_graphs():
    inputs = [leaves(dtype, dtype) for dtype in [torch.float32, torch.float64] * 8]
    with ThreadPoolExecutor(4) as pool:
        values = [*pool.map(lambda pair: wrapped(*pair), inputs)]
        gradients = [*pool.map(lambda y, pair: torch.autograd.grad(y.sum(), pair), values, inputs)]
    assert_close([*zip(values, gradients, strict=True)], [outcome(in_torch, *x) for x in inputs])


def test_refusals_name_the_cause():
    a, b = leaves()
    with pytest.raises(TypeError, match="not Tensor"):
        wrap(a)
    with pytest.raises(TypeError, match="SparseMatrix"):
        wrapped(a.detach().to_sparse(), b)
    with pytest.raises(TypeError, match="cannot be fixed in a Layer"):
        wrap(jaxipm.Layer(A_ub=a, b_ub=[1, 1]))(b)
    with pytest.raises(ValueError, match="on cpu and meta"):
        wrapped(a, b.to("meta"))


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_forward_mode_and_torch_func_are_refused_rather_than_given_zeros():
    a, b = (leaf.detach() for leaf in leaves())
    with forward_ad.dual_level(), pytest.raises(NotImplementedError, match="no forward mode"):
        wrapped(forward_ad.make_dual(a, b), b)
    with pytest.raises(RuntimeError, match="functorch transforms"):
        torch.func.vmap(wrapped)(a, b)


def test_without_pytorch_the_import_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "jaxipm.torch")
    with pytest.raises(ImportError, match=r'pip install "\.\[torch\]"'):
        importlib.import_module("jaxipm.torch")
