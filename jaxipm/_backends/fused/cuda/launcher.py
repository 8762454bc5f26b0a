"""The function that XLA calls. It puts the kernel on XLA's stream, and does not wait for it.

It keeps no state, so any number of threads and cards may use it at once. It loads nothing, and the
same buffers always give the same launch, so XLA may capture it in a CUDA graph.
"""

import itertools

from jaxipm._backends.fused import ffi
from jaxipm._backends.fused.builder import Address, Argument, Function, Module, Value
from jaxipm._backends.fused.cpu.target import load_module
from jaxipm._backends.fused.cuda.driver import LIBRARY, Driver
from jaxipm._backends.fused.cuda.program import ENTRY, Program
from jaxipm._backends.fused.frames import (
    answer_metadata_query,
    buffer_lists,
    call_api,
    fail,
    filled,
)
from jaxipm._backends.fused.ir_types import INT32, INT64, POINTER, POINTER_BYTES

NO_DRIVER = f"jaxipm's CUDA kernel was compiled where {LIBRARY} could not be loaded"
MESSAGE_BYTES = 256

_numbers = itertools.count()


def make_launcher(program: Program, ptx: str, driver: Driver | None) -> int:
    """The address of an FFI handler. The last result is the workspace, with a row for a block."""
    function = Function(Module(), f"jaxipm_launcher{next(_numbers)}", POINTER, [POINTER])
    (frame,) = function.arguments
    answer_metadata_query(function, frame, ffi.COMMAND_BUFFER_COMPATIBLE)
    if driver is None:
        fail(function, frame, ffi.INTERNAL, function.address_of(function.module.text(NO_DRIVER)))
    else:
        kernel = driver.load(ptx, ENTRY, program.shared_bytes)
        _Launch(function, frame, driver).build(program, kernel)
    function.leave(function.constant(POINTER, None))
    return load_module(function.module, function.name)


class _Launch:
    def __init__(self, function: Function, frame: Address, driver: Driver) -> None:
        self.function, self.frame, self.driver = function, frame, driver
        self.result = function.local(POINTER_BYTES)
        self.pushed = False

    def build(self, program: Program, kernel: int) -> None:
        stream, (parameters, workspace) = self._stream(), self._parameters(program.parameters)
        blocks = (workspace + ffi.Buffer.dims.offset).follow().load(INT64).cast("trunc", INT32)

        # Nothing promises that this thread's current context is the stream's.
        self._check("cuStreamGetCtx", stream, self.result)
        self._check("cuCtxPushCurrent_v2", self.result.follow())
        self.pushed = True
        self._check("cuKernelGetFunction", self.result, self._pointer(kernel))
        own = self.result.follow()
        sizes = blocks, 1, 1, program.team.block, 1, 1, program.shared_bytes
        self._check("cuLaunchKernel", own, *sizes, stream, parameters, self._pointer(0))
        self.pushed = False
        self._check("cuCtxPopCurrent_v2", self.result)

    def _stream(self) -> Address:
        function, context = self.function, (self.frame + ffi.CallFrame.ctx.offset).follow()
        arguments = filled(function, ffi.StreamGetArgs, ctx=context, stream=0)
        error = call_api(function, self.frame, "Stream_Get", arguments)
        with function.when(Address(error).is_set()):
            function.leave(error)
        return (arguments + ffi.StreamGetArgs.stream.offset).follow()

    def _parameters(self, count: int) -> tuple[Address, Address]:
        """The address of each buffer's pointer, as the driver takes them, and the last buffer."""
        function = self.function
        parameters = end = function.local(count * POINTER_BYTES)
        for length, buffers in buffer_lists(self.frame, count):
            with function.range(0, length, POINTER_BYTES) as loop:
                buffer = (buffers + loop.index).follow()
                (end + loop.index).store((buffer + ffi.Buffer.data.offset).pointer)
            end += length
        return parameters, (buffers + (length - POINTER_BYTES)).follow()

    def _check(self, name: str, *arguments: Argument) -> None:
        """Call the driver, and return an error to XLA if it fails."""
        function, code = self.function, self._call(name, *arguments)
        with function.when(code.differs(0)):
            if self.pushed:
                self._call("cuCtxPopCurrent_v2", self.result)
            message, start = function.local(MESSAGE_BYTES), f"jaxipm: {name} failed with "
            function.external("strcpy", POINTER, message, self._text(start))
            with function.when(self._call("cuGetErrorName", code, self.result).differs(0)):
                self.result.store(self._text("an unknown error").pointer)
            room = MESSAGE_BYTES - len(start) - 1
            function.external("strncat", POINTER, message, self.result.follow(), room)
            fail(function, self.frame, ffi.INTERNAL, message)

    def _call(self, name: str, *arguments: Argument) -> Value:
        values = [self.function.constant(INT32, a) if isinstance(a, int) else a for a in arguments]
        return self.function.indirect(self._pointer(self.driver.address(name)), INT32, *values)

    def _pointer(self, address: int) -> Address:
        return Address(self.function.value(address).cast("inttoptr", POINTER))

    def _text(self, words: str) -> Address:
        return self.function.address_of(self.function.module.text(words))
