"""The launcher, called with XLA's own frames, against a stand-in driver and NVIDIA's header."""

import ctypes
import re
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from jaxipm._backends.fused import ffi
from jaxipm._backends.fused.cuda import driver
from jaxipm._backends.fused.cuda.kernel import Kernel
from jaxipm._backends.fused.cuda.launcher import make_launcher
from jaxipm._backends.fused.cuda.ptx import to_ptx
from jaxipm._backends.fused.errors import UnsupportedError
from tests.cuda.emulated import BLOCK, THREAD, caller, compiled, from_nvidia
from tests.cuda.emulator.backend import HANDLER, Emulator
from tests.cuda.emulator.driver import A100, CONSTANTS, H100, SIGNATURES, T4, Card, StandIn

# Two such vectors take more shared memory than a block gets without asking.
X = np.arange(3 * 3500.0).reshape(3, 3500)
VOLTA = Card(7, 0, 96 * 1024, 80)


def doubling(emulator, x=X, team=BLOCK):
    program, results = compiled(lambda x: 2 * x, (x,), team)
    return caller(emulator.kernel(program, to_ptx(program.text)), (x,), results)


def test_the_kernel_runs_in_the_context_of_the_stream_and_leaves_none_behind():
    emulator = Emulator(StandIn([H100, A100]))
    call = doubling(emulator)
    for emulator.card in (1, 0):
        np.testing.assert_array_equal(call(), 2 * X)
        card, blocks, threads, shared = emulator.stand_in.launches[-1]
        assert (card, blocks, threads) == (emulator.card, 3, 128)
        assert shared > 48 * 1024
        assert emulator.contexts_left == []


def test_the_kernel_is_loaded_before_it_runs_and_only_on_the_cards_in_use():
    emulator = Emulator(StandIn([H100, VOLTA, A100, A100]))
    stand_in = emulator.stand_in
    stand_in.references[2] = 0
    program, results = compiled(lambda x: 2 * x, (X,), BLOCK)
    call = caller(emulator.kernel(program), (X,), results)
    assert (stand_in.references, stand_in.thread.contexts) == ([1, 1, 0, 1], [])
    stand_in.failing = {"cuLibraryLoadData", "cuFuncSetAttribute", "cuDevicePrimaryCtxRetain"}
    for emulator.card in (0, 3):
        np.testing.assert_array_equal(call(), 2 * X)
    emulator.card = 2
    with pytest.raises(jax.errors.JaxRuntimeError, match="a deadlock while loading"):
        caller(emulator.kernel(program), (X,), results)()


def test_a_launch_can_be_captured_in_a_graph_and_replayed():
    emulator = Emulator()
    call, emulator.replays = doubling(emulator), 0
    call()
    assert emulator.stand_in.launches == []
    emulator.replays = 2
    np.testing.assert_array_equal(call(), 2 * X)
    assert len(emulator.stand_in.launches) == 2


def test_the_launcher_tells_xla_that_it_may_be_captured():
    program, _ = compiled(lambda x: 2 * x, (X,), BLOCK)
    metadata = ffi.Metadata()
    query = ffi.MetadataExtension(
        ffi.Extension(type=ffi.METADATA_EXTENSION), ctypes.addressof(metadata)
    )
    frame = ffi.CallFrame(extension_start=ctypes.addressof(query))
    assert HANDLER(make_launcher(program, "", None))(ctypes.addressof(frame)) is None
    assert metadata.traits == ffi.COMMAND_BUFFER_COMPATIBLE


def test_threads_with_a_problem_each_fill_blocks_and_several_callers_may_launch_at_once():
    emulator, x = Emulator(), X.reshape(-1, 4)[:70]
    # The default device holds for one thread only.
    call = jax.default_device(jax.devices("cpu")[0])(doubling(emulator, x, THREAD))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: call(), range(8)):
            np.testing.assert_array_equal(result, 2 * x)
    assert emulator.stand_in.launches == [(0, 3, 32, 0)] * 8


def test_each_failure_of_the_driver_becomes_an_error_that_names_it():
    emulator = Emulator()
    call = doubling(emulator)
    at_launch = list(SIGNATURES)[list(SIGNATURES).index("cuStreamGetCtx") :]
    for name in sorted(at_launch, key=lambda name: "Pop" in name):
        emulator.stand_in.failing = {name}
        with pytest.raises(jax.errors.JaxRuntimeError, match=f"{name} failed with CUDA_ERROR_UNK"):
            call()
        assert emulator.contexts_left == [] or "Pop" in name
    emulator.stand_in.failing = {"cuLaunchKernel", "cuGetErrorName"}
    with pytest.raises(jax.errors.JaxRuntimeError, match="failed with an unknown error"):
        call()


def test_the_error_of_xla_is_passed_on_if_it_has_no_stream():
    emulator = Emulator()
    emulator.card = None
    with pytest.raises(jax.errors.JaxRuntimeError, match="XLA FFI GPU context is not available"):
        doubling(emulator)()


def test_a_kernel_that_was_compiled_without_a_driver_says_so_when_it_is_run():
    program, results = compiled(lambda x: 2 * x, (X,), BLOCK)
    kernel = Kernel(Emulator().register(make_launcher(program, "", None)), program)
    with pytest.raises(jax.errors.JaxRuntimeError, match=r"libcuda\.so\.1 could not be loaded"):
        caller(kernel, (X,), results)()


def test_a_kernel_is_planned_for_the_smallest_card_that_can_run_it():
    assert driver.Driver(StandIn([H100, VOLTA, A100]).library).capacity == A100[2:]
    assert driver.Driver(StandIn([T4]).library).capacity == driver.LEAST_CAPACITY


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cards": []}, "cuInit failed with CUDA_ERROR_NO_DEVICE"),
        ({"cards": [VOLTA]}, "compute capability 7.5"),
        ({"version": 11_080}, "CUDA 12, not 11.8"),
        ({}, "cuKernelGetFunction failed with CUDA_ERROR_INVALID_PTX"),
    ],
)
def test_what_the_driver_cannot_do_is_refused_with_the_reason(options, words):
    stand_in = StandIn(**options)
    with pytest.raises(UnsupportedError, match=words):
        driver.Driver(stand_in.library).load(".entry kernel() no PTX", "kernel", 0)
    assert (stand_in.thread.contexts, set(stand_in.references) - {1}) == ([], set())


def test_the_stand_in_has_the_functions_and_constants_of_nvidias_header():
    header = from_nvidia("cuda_runtime", "include/cuda.h").read_text()
    handles = set(re.findall(r"typedef struct \w+ *\* *(\w+);", header))
    renamed = dict(re.findall(r"#define (cu\w+) +(cu\w+)\n", header))
    for symbol, types in SIGNATURES.items():
        name = symbol.removesuffix("_v2")
        assert renamed.get(name, name) == symbol
        parameters = re.search(rf"CUresult CUDAAPI {name}\((.*?)\);", header, re.DOTALL)[1]
        is_pointer = ["*" in p or p.split()[0] in handles for p in parameters.split(",")]
        assert is_pointer == [kind not in (ctypes.c_int, ctypes.c_uint) for kind in types], name
    for name, value in CONSTANTS.items():
        assert re.search(rf"\b{name} = {value},", header), name
