"""Which back end runs, and what is said when the kernel cannot.

Most of these only lower the program, which is where the choice is made.
"""

import itertools
import sys
import warnings
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import llvmlite.binding
import numpy as np
import pytest

import jaxipm
from jaxipm._backends import dispatch
from jaxipm._backends.fused import ffi, kernel, registry
from jaxipm._backends.fused.cpu import target
from jaxipm._backends.fused.cpu.entries import HANDLER
from jaxipm._backends.task import batch_shape, one_problem
from jaxipm._workloads import standard
from jaxipm.directions import from_phi
from tests.backends.schedules import scheduled

pytestmark = pytest.mark.usefixtures("_on_cpu")

# A program is lowered once for each shape, so each test takes a batch size of its own.
_sizes = itertools.count(2)


def lowered(platform="cpu", size=None, **options):
    function = jax.jit(lambda *data: jaxipm.solve(*data, **options).x)
    traced = function.trace(*standard(2, 3, batch=size or next(_sizes))[:3])
    return traced.lower(lowering_platforms=(platform,)).as_text()


def warned(function, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(**options), [str(warning.message) for warning in caught]


def zeros_for_xla(task, batch, rank, schedule, wide):
    """In place of the XLA program, which takes seconds to trace."""
    shape, results = batch_shape(batch, rank), task.result_shapes(*one_problem(batch, rank))
    return jax.tree.map(lambda one: jnp.zeros(shape + one.shape, one.dtype), results)


@pytest.fixture
def _no_xla_program(monkeypatch):
    monkeypatch.setattr(dispatch, "run_in_chunks", zeros_for_xla)


def through_lgamma(v):
    return 1 / v - v + jax.lax.lgamma(jnp.ones_like(v))


def unknown_primitive(monkeypatch):
    return "lgamma", {"method": jaxipm.PredictorCorrector(through_lgamma)}


def no_llvmlite(monkeypatch):
    for name in list(sys.modules):
        if name.startswith("jaxipm._backends.fused."):
            monkeypatch.delitem(sys.modules, name)
        if name.startswith("llvmlite"):
            monkeypatch.setitem(sys.modules, name, None)
    return "llvmlite cannot be loaded", {}


def old_llvmlite(monkeypatch):
    monkeypatch.setattr(llvmlite, "__version__", "0.44.0")
    return "needs llvmlite 0.45, not 0.44.0", {}


def windows(monkeypatch):
    monkeypatch.setattr(kernel, "host", target.host.__wrapped__)
    monkeypatch.setattr(target, "sys", SimpleNamespace(platform="win32"))
    return "runs on Linux and macOS", {}


def no_executable_memory(monkeypatch):
    def forbid():
        raise PermissionError("cannot allocate executable memory")

    monkeypatch.setattr(kernel, "host", target.host.__wrapped__)
    monkeypatch.setattr(llvmlite.binding, "check_jit_execution", forbid)
    return "executable memory", {}


def built_anew(monkeypatch):
    monkeypatch.setenv("JAXIPM_CACHE_DIR", "")
    monkeypatch.setattr(kernel, "_compiled", kernel._compiled.__wrapped__)


def code_that_llvm_rejects(monkeypatch):
    built_anew(monkeypatch)
    monkeypatch.setattr(registry, "_names", set())
    monkeypatch.setattr(target, "ROOM_FOR_ADDRESSES", "no IR")
    return "LLVM IR parsing error", {}


def a_version_that_xla_refuses(monkeypatch):
    """The handler tells the real XLA a version that is older than any that it supports."""
    built_anew(monkeypatch)
    monkeypatch.setattr(ffi, "MINOR_VERSION", 0)
    return "XLA refuses the kernel", {}


def unknown_processor(monkeypatch):
    monkeypatch.setattr(kernel, "host", target.host.__wrapped__)
    monkeypatch.setattr(llvmlite.binding, "get_process_triple", lambda: "s390x-ibm-linux")
    return "s390x", {}


def unknown_features(monkeypatch):
    """LLVM cannot list the features of every processor, and llvmlite then raises."""

    def fail():
        raise RuntimeError("failed to get host cpu features.")

    monkeypatch.setattr(llvmlite.binding, "get_host_cpu_features", fail)
    return unknown_processor(monkeypatch)


OBSTACLES = (
    unknown_primitive,
    no_llvmlite,
    old_llvmlite,
    windows,
    no_executable_memory,
    code_that_llvm_rejects,
    a_version_that_xla_refuses,
    unknown_processor,
    unknown_features,
)


@pytest.mark.usefixtures("_no_xla_program")
@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_the_default_falls_back_with_one_warning_and_the_keyword_raises(obstacle, monkeypatch):
    words, options = obstacle(monkeypatch)
    text, messages = warned(lowered, **options)
    assert HANDLER not in text
    assert [words in message and "falls back" in message for message in messages] == [True]
    with pytest.raises(ValueError, match=f'backend="fused" cannot be used.*{words}'):
        lowered(backend="fused", **options)


def test_the_variable_only_warns_and_xla_takes_the_same_full_steps(monkeypatch):
    def solve(direction, seed=0):
        return standard(3, 7, 5, seed).solve(method=jaxipm.FullStep(direction), history=True)

    monkeypatch.setenv("JAXIPM_BACKEND", "fused")
    direction = from_phi(jnp.log1p)

    def unknown(v):
        return direction(v) + jax.lax.lgamma(jnp.ones_like(v))

    (xla, _), messages = warned(lambda: [solve(unknown, seed) for seed in range(2)])
    assert ["lgamma" in message for message in messages] == [True]
    fused = solve(direction)
    assert fused.success.any()
    np.testing.assert_array_equal((fused.status, fused.nit), (xla.status, xla.nit))
    np.testing.assert_allclose(fused.history.mu, xla.history.mu, rtol=1e-6)
    np.testing.assert_allclose(fused.history.x, xla.history.x, atol=1e-7)


@pytest.mark.usefixtures("_no_xla_program")
@pytest.mark.parametrize("obstacle", [unknown_processor, a_version_that_xla_refuses])
def test_a_gradient_falls_back_with_one_warning_too(obstacle, monkeypatch):
    obstacle(monkeypatch)
    A, b, c, *_ = standard(2, 3, batch=next(_sizes))
    gradient = jax.jit(jax.grad(lambda b: jaxipm.solve(A, b, c).x.sum()))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        gradient.lower(b)
    assert len(caught) == 1


def test_a_mistake_in_the_call_is_raised_as_it_is_and_without_a_warning():
    def mistaken(v):
        if isinstance(v, jax.core.Tracer):
            raise ZeroDivisionError("of the user's")
        return 1 / v - v

    with pytest.raises(ZeroDivisionError, match="of the user's"):
        lowered(method=jaxipm.PredictorCorrector(mistaken))


@pytest.mark.usefixtures("_no_xla_program")
def test_the_kernel_is_the_default_where_there_is_one_and_the_keyword_beats_the_variable(
    monkeypatch,
):
    assert HANDLER in lowered()
    assert HANDLER not in lowered("tpu")
    with pytest.raises(ValueError, match="CPU and CUDA only"):
        lowered("tpu", backend="fused")
    monkeypatch.setenv("JAXIPM_BACKEND", "xla")
    assert HANDLER not in lowered()
    assert HANDLER in lowered(backend="fused")


def test_export_takes_the_xla_program_even_after_the_kernel_has_run():
    data = standard(2, 3, batch=next(_sizes))[:3]
    function = jax.jit(lambda *data: jaxipm.solve(*data, backend="fused").status)
    assert not function(*data).any()
    text = jax.export.export(function)(*data).mlir_module()
    assert HANDLER not in text
    assert "stablehlo.while" in text


@pytest.mark.parametrize("name", ["gpu", "XLA", "", 1, ["xla"]], ids=repr)
def test_a_bad_keyword_is_named(name):
    with pytest.raises(ValueError, match="backend must be 'fused' or 'xla'"):
        jaxipm.solve([[1.0]], [1.0], [1.0], backend=name)


def test_a_bad_variable_is_named(monkeypatch):
    monkeypatch.setenv("JAXIPM_BACKEND", "fast")
    with pytest.raises(ValueError, match=r"JAXIPM_BACKEND must be.*'fast'"):
        jaxipm.solve([[1.0]], [1.0], [1.0])


@pytest.mark.parametrize(("schedule", "whole"), [("cpu", False), ("accelerator", True)])
def test_the_schedule_sets_the_chunks_of_the_xla_program(schedule, whole):
    with scheduled(schedule):
        lines = lowered(size=777, backend="xla").splitlines()
    assert {"tensor<777x2x2x" in line for line in lines if "potrf" in line} == {whole}
