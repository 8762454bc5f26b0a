"""Let XLA on the CPU call the CUDA launcher, with the stand-in behind it."""

import contextlib
import ctypes
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from ctypes import c_int64, c_void_p
from dataclasses import dataclass
from typing import Any
from unittest import mock

import jax

from jaxipm._api import solvers
from jaxipm._backends import dispatch
from jaxipm._backends.fused import ffi
from jaxipm._backends.fused.cuda import kernel
from jaxipm._backends.fused.cuda.driver import Driver
from jaxipm._backends.fused.cuda.launcher import make_launcher
from jaxipm._backends.fused.cuda.program import ENTRY, Program
from tests.cuda.emulator.driver import StandIn
from tests.cuda.emulator.threads import Allocation, Emulated

HANDLER = ctypes.CFUNCTYPE(c_void_p, c_void_p)
# By `XLA_FFI_DataType`: bool, int32, int64, float32 and float64.
ITEMSIZES = {1: 1, 4: 4, 5: 8, 11: 4, 12: 8}

_numbers = itertools.count()


class Emulator:
    """A machine with the stand-in's cards. XLA's calls arrive on the stream of `card`."""

    def __init__(self, stand_in: StandIn | None = None) -> None:
        self.stand_in = stand_in or StandIn()
        self.card: int | None = 0
        # If set, each call is captured in a graph, which is then launched so many times.
        self.replays: int | None = None
        self.contexts_left: list[int] = []  # Those still current after the last call.
        self.driver = Driver(self.stand_in.library)
        self._names: dict[str, str] = {}
        self._stream_get = HANDLER(self._give_stream)
        # XLA keeps the handlers for good.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))
        self._handlers: list[Any] = []

    def kernel(self, program: Program, ptx: str | None = None) -> kernel.Kernel:
        """The stand-in runs the IR, so any PTX that names the kernel will do."""
        digest = kernel.name_of(program)
        if digest not in self._names:
            ptx = ptx or f"// {digest}\n.target sm_75\n.entry {ENTRY}()"
            self.stand_in.kernels[ptx] = Emulated(program)
            self._names[digest] = self.register(make_launcher(program, ptx, self.driver))
        return kernel.Kernel(self._names[digest], program)

    def register(self, launcher: int) -> str:
        name = f"emulated_launcher{next(_numbers)}"
        self._handlers.append(HANDLER(functools.partial(self._handle, HANDLER(launcher))))
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(self._handlers[-1]))
        return name

    @contextlib.contextmanager
    def solving(self) -> Iterator[None]:
        """Inside, whatever would take the CPU kernel takes the CUDA kernel."""
        read, compiled = solvers.read_backend, dispatch._compiler

        def marked(keyword: Any) -> dispatch.Backend:
            backend = read(keyword)
            if backend.preference is dispatch.Preference.XLA:
                return backend
            return _Marked(backend.preference, backend.schedule, emulator=self)

        def emulated(task: Any, batch: Any, rank: int) -> Any:
            return self.kernel(kernel.program_for(task, batch, rank, self.driver.capacity))

        def chosen(call: Any, platform: str | None) -> Any:
            return emulated if isinstance(call.backend, _Marked) else compiled(call, platform)

        with (
            mock.patch.object(solvers, "read_backend", marked),
            mock.patch.object(dispatch, "_compiler", chosen),
        ):
            yield

    def _handle(self, launcher: Any, address: int) -> int | None:
        """Pass on XLA's own call frame, but with a stream, which a CPU does not have."""
        original = ffi.CallFrame.from_address(address)
        if original.extension_start:
            return launcher(address)
        frame = ffi.CallFrame.from_buffer_copy(original)
        api = ffi.api().from_buffer_copy(ffi.api().from_address(frame.api))
        if self.card is not None:
            api.Stream_Get = ctypes.cast(self._stream_get, c_void_p)
        frame.api = ctypes.addressof(api)
        results = list(_allocations(frame.rets.rets, frame.rets.size, writable=True))
        arguments = _allocations(frame.args.args, frame.args.size, writable=False)
        # An argument may have lent its memory to a result.
        lent = {result[:3] for result in results}
        self.stand_in.thread.memory = [one for one in arguments if one[:3] not in lent] + results
        with self.stand_in.executing():
            call = functools.partial(launcher, ctypes.addressof(frame))
            error = call() if self.replays is None else self._replayed(call, self.replays)
        self.contexts_left = list(self.stand_in.thread.contexts)
        return error

    def _replayed(self, call: Callable[[], int | None], times: int) -> int | None:
        with self.stand_in.capturing() as graph:
            error = call()
        for launch in graph * times:
            launch()
        return error

    def _give_stream(self, arguments: int) -> None:
        ffi.StreamGetArgs.from_address(arguments).stream = self.stand_in.stream(self.card)


@dataclass(frozen=True)
class _Marked(dispatch.Backend):
    """It keeps emulated programs apart from the others in JAX's caches."""

    emulator: Emulator | None = None


def _allocations(pointers: int, count: int, writable: bool) -> Iterator[Allocation]:
    for buffer in map(ffi.Buffer.from_address, (c_void_p * count).from_address(pointers)):
        dims = (c_int64 * buffer.rank).from_address(buffer.dims or 0)
        itemsize = ITEMSIZES[buffer.dtype]
        yield Allocation(buffer.data, math.prod(dims) * itemsize, itemsize, writable)
