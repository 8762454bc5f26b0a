"""A stand-in for NVIDIA's driver. It refuses what the real one is documented to refuse."""

import contextlib
import ctypes
import functools
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from ctypes import POINTER, c_char_p, c_int, c_uint, c_void_p
from types import SimpleNamespace
from typing import Any, NamedTuple

from tests.cuda.emulator.threads import Allocation, Emulated, FaultError

INT_RESULT, HANDLE_RESULT = POINTER(c_int), POINTER(c_void_p)
SIGNATURES = {
    "cuInit": [c_uint],
    "cuDriverGetVersion": [INT_RESULT],
    "cuGetErrorName": [c_int, HANDLE_RESULT],
    "cuDeviceGetCount": [INT_RESULT],
    "cuDeviceGet": [INT_RESULT, c_int],
    "cuDeviceGetAttribute": [INT_RESULT, c_int, c_int],
    "cuDevicePrimaryCtxGetState": [c_int, POINTER(c_uint), INT_RESULT],
    "cuDevicePrimaryCtxRetain": [HANDLE_RESULT, c_int],
    "cuDevicePrimaryCtxRelease_v2": [c_int],
    "cuFuncSetAttribute": [c_void_p, c_int, c_int],
    "cuLibraryLoadData": [HANDLE_RESULT, c_char_p, *[c_void_p, c_void_p, c_uint] * 2],
    "cuLibraryGetKernel": [HANDLE_RESULT, c_void_p, c_char_p],
    "cuStreamGetCtx": [c_void_p, HANDLE_RESULT],
    "cuCtxPushCurrent_v2": [c_void_p],
    "cuCtxPopCurrent_v2": [HANDLE_RESULT],
    "cuKernelGetFunction": [HANDLE_RESULT, c_void_p],
    "cuLaunchKernel": [c_void_p, *[c_uint] * 7, c_void_p, c_void_p, c_void_p],
}
CONSTANTS = {
    "CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR": 75,
    "CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR": 76,
    "CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN": 97,
    "CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT": 16,
    "CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES": 8,
}
*DEVICE_ATTRIBUTES, DYNAMIC_SHARED = CONSTANTS.values()
SHARED_WITHOUT_ASKING = 48 * 1024
MOST_PARAMETER_BYTES = 4096
# Handles use all 64 bits, so that one which is cut short is noticed.
FIRST_HANDLE = 0x7E57_0000_0000


class Card(NamedTuple):
    major: int
    minor: int
    shared_bytes: int
    multiprocessors: int


T4, A100 = Card(7, 5, 64 * 1024, 40), Card(8, 0, 163 * 1024, 108)
H100 = Card(9, 0, 227 * 1024, 132)
# A batch that the emulator can afford fills this one, and so gets the teams of a large batch.
SLICE_OF_H100 = H100._replace(multiprocessors=1)


class Launch(NamedTuple):
    card: int
    blocks: int
    threads: int
    shared_bytes: int


class RefusedError(Exception):
    """Its words become the name of the error."""


class StandIn:
    """`library` has the driver's C functions. Each card has one context and one stream.

    As by default, it loads lazily: a card first sees the PTX when it needs the function.
    """

    def __init__(self, cards: Sequence[Card] = (SLICE_OF_H100,), version: int = 12_000) -> None:
        self.cards, self.version = cards, version
        self.kernels: dict[str, Emulated] = {}  # What to run for each PTX text.
        self.options: dict[str, Any] = {}  # For `Emulated.launch`.
        self.failing: set[str] = set()
        self.launches: list[Launch] = []
        self.references = [1] * len(cards)  # To each card's context. XLA holds the first.
        self.thread = _ThreadState()
        self._initialised = False
        self._things: list[tuple[Any, ...]] = []
        self._errors: list[Any] = []
        self._allowed: dict[int, int] = {}
        self._callbacks = {
            name: ctypes.CFUNCTYPE(c_int, *types)(functools.partial(self._call, name))
            for name, types in SIGNATURES.items()
        }
        # As in a loaded library, the functions do not know their arguments' types.
        untyped = ctypes.CFUNCTYPE(c_int)
        self.library = SimpleNamespace(
            **{name: ctypes.cast(own, untyped) for name, own in self._callbacks.items()}
        )

    def stream(self, card: int) -> int:
        return self._handle("stream", card)

    @contextlib.contextmanager
    def executing(self) -> Iterator[None]:
        """While XLA runs a program, whose part on another card may be waiting for this one."""
        self.thread.executing = True
        try:
            yield
        finally:
            self.thread.executing = False

    @contextlib.contextmanager
    def capturing(self) -> Iterator[list[Callable[[], None]]]:
        """Launches are not run, but listed as the nodes of a graph."""
        self.thread.graph = []
        try:
            yield self.thread.graph
        finally:
            self.thread.graph = None

    def _call(self, name: str, *arguments: Any) -> int:
        function: Callable[..., None] = getattr(self, name)
        try:
            _require(name not in self.failing, "CUDA_ERROR_UNKNOWN")
            needs_init = name not in ("cuInit", "cuDriverGetVersion", "cuGetErrorName")
            _require(self._initialised or not needs_init, "CUDA_ERROR_NOT_INITIALIZED")
            function(*arguments)
        except (RefusedError, FaultError, LookupError) as error:
            self._errors.append(ctypes.create_string_buffer(str(error).encode()))
            return len(self._errors)
        return 0

    def _handle(self, *thing: Any) -> int:
        if thing not in self._things:
            self._things.append(thing)
        return FIRST_HANDLE + self._things.index(thing)

    def _open(self, handle: int | None, kind: str) -> tuple[Any, ...]:
        index = (handle or 0) - FIRST_HANDLE
        known = 0 <= index < len(self._things) and self._things[index][0] == kind
        _require(known, "CUDA_ERROR_INVALID_HANDLE")
        return self._things[index][1:]

    def _current(self) -> int:
        _require(bool(self.thread.contexts), "CUDA_ERROR_INVALID_CONTEXT")
        return self.thread.contexts[-1]

    def cuInit(self, flags: int) -> None:
        _require(flags == 0)
        _require(bool(self.cards), "CUDA_ERROR_NO_DEVICE")
        self._initialised = True

    def cuDriverGetVersion(self, result: Any) -> None:
        result[0] = self.version

    def cuGetErrorName(self, code: int, result: Any) -> None:
        result[0] = ctypes.addressof(self._errors[code - 1])

    def cuDeviceGetCount(self, result: Any) -> None:
        result[0] = len(self.cards)

    def cuDeviceGet(self, result: Any, ordinal: int) -> None:
        result[0] = range(len(self.cards))[ordinal]

    def cuDeviceGetAttribute(self, result: Any, attribute: int, card: int) -> None:
        result[0] = dict(zip(DEVICE_ATTRIBUTES, self.cards[card], strict=True))[attribute]

    def cuDevicePrimaryCtxGetState(self, card: int, flags: Any, active: Any) -> None:
        flags[0], active[0] = 0, self.references[card] > 0

    def cuDevicePrimaryCtxRetain(self, result: Any, card: int) -> None:
        self.references[card] += 1
        result[0] = self._handle("context", card)

    def cuDevicePrimaryCtxRelease_v2(self, card: int) -> None:
        _require(self.references[card] > 0, "CUDA_ERROR_INVALID_CONTEXT")
        self.references[card] -= 1

    def cuLibraryLoadData(self, result: Any, code: bytes, *options: Any) -> None:
        _require(not any(options))
        result[0] = self._handle("library", code.decode())

    def cuLibraryGetKernel(self, result: Any, library: int, name: bytes) -> None:
        (ptx,) = self._open(library, "library")
        _require(f".entry {name.decode()}(" in ptx, "CUDA_ERROR_NOT_FOUND")
        result[0] = self._handle("kernel", ptx)

    def cuStreamGetCtx(self, stream: int, result: Any) -> None:
        result[0] = self._handle("context", *self._open(stream, "stream"))

    def cuCtxPushCurrent_v2(self, context: int) -> None:
        self.thread.contexts += self._open(context, "context")

    def cuCtxPopCurrent_v2(self, result: Any) -> None:
        result[0] = self._handle("context", self._current())
        self.thread.contexts.pop()

    def cuKernelGetFunction(self, result: Any, kernel: int) -> None:
        (ptx,), card = self._open(kernel, "kernel"), self._current()
        _require(ptx in self.kernels, "CUDA_ERROR_INVALID_PTX")
        major, minor = map(int, re.findall(r"\.target sm_(\d+)(\d)", ptx)[0])
        _require((major, minor) <= self.cards[card][:2], "CUDA_ERROR_NO_BINARY_FOR_GPU")
        function = "function", self.kernels[ptx], card
        _require(function in self._things or not self.thread.executing, "a deadlock while loading")
        result[0] = self._handle(*function)

    def cuFuncSetAttribute(self, function: int, attribute: int, value: int) -> None:
        _, card = self._open(function, "function")
        _require(attribute == DYNAMIC_SHARED and 0 <= value <= self.cards[card].shared_bytes)
        self._allowed[function] = value

    def cuLaunchKernel(self, function: int, *arguments: Any) -> None:
        blocks, grid_y, grid_z, threads, y, z, shared, stream, parameters, extra = arguments
        kernel, card = self._open(function, "function")
        _require((card,) == self._open(stream, "stream"), "CUDA_ERROR_INVALID_HANDLE")
        _require(card == self._current(), "CUDA_ERROR_INVALID_CONTEXT")
        _require(0 < blocks < 2**31 and (grid_y, grid_z, y, z, extra) == (1, 1, 1, 1, None))
        _require(threads == kernel.program.team.block)
        _require(shared <= self._allowed.get(function, SHARED_WITHOUT_ASKING))
        count = kernel.program.parameters
        _require(count * ctypes.sizeof(c_void_p) <= MOST_PARAMETER_BYTES)
        # The driver copies the values, so a graph does not read the caller's memory again.
        values = [c_void_p(c_void_p.from_address(at).value) for at in _pointers(parameters, count)]
        memory = self.thread.memory

        def launch() -> None:
            copied = (c_void_p * count)(*map(ctypes.addressof, values))
            self.launches.append(Launch(card, blocks, threads, shared))
            kernel.launch(ctypes.addressof(copied), blocks, shared, memory, **self.options)

        if self.thread.graph is None:
            launch()
        else:
            self.thread.graph.append(launch)


def _pointers(address: int, count: int) -> list[int]:
    return list((c_void_p * count).from_address(address))


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.contexts: list[int] = []
        self.executing = False
        self.graph: list[Callable[[], None]] | None = None
        self.memory: list[Allocation] = []  # All that the next kernel may touch.


def _require(condition: bool, error: str = "CUDA_ERROR_INVALID_VALUE") -> None:
    if not condition:
        raise RefusedError(error)
