"""What every handler does with the call frame that XLA passes it."""

import ctypes
from typing import Any

from jaxipm._backends.fused import ffi
from jaxipm._backends.fused.builder import Address, Argument, Function, Value
from jaxipm._backends.fused.ir_types import INT32, INT64, POINTER, POINTER_BYTES


def answer_metadata_query(function: Function, frame: Address, traits: int = 0) -> None:
    """XLA calls a handler once with this extension, to learn its version and its traits."""
    extension = (frame + ffi.CallFrame.extension_start.offset).follow()
    with function.when(extension.is_set()):
        kind = (extension + ffi.Extension.type.offset).load(INT32)
        with function.when(kind.equals(ffi.METADATA_EXTENSION)):
            metadata = (extension + ffi.MetadataExtension.metadata.offset).follow()
            version = metadata + ffi.Metadata.api_version.offset
            major, minor = (
                function.constant(INT32, v) for v in (ffi.MAJOR_VERSION, ffi.MINOR_VERSION)
            )
            _fill(function, version, ffi.Version, major_version=major, minor_version=minor)
            (metadata + ffi.Metadata.traits.offset).store(function.constant(INT32, traits))
            (metadata + ffi.Metadata.state_type_id.offset).store(function.value(0))
            function.leave(function.constant(POINTER, None))


def buffer_lists(frame: Address, count: int) -> list[tuple[Value, Address]]:
    """For the arguments and for the results: the bytes of the pointers to them, and the first.

    They are `count` in all. Any further arguments only lend their memory to the results.
    """
    arguments, results = frame + ffi.CallFrame.args.offset, frame + ffi.CallFrame.rets.offset
    length = (results + ffi.Rets.size.offset).load(INT64) * POINTER_BYTES
    return [
        (count * POINTER_BYTES - length, (arguments + ffi.Args.args.offset).follow()),
        (length, (results + ffi.Rets.rets.offset).follow()),
    ]


def call_api(function: Function, frame: Address, name: str, arguments: Address) -> Value:
    api = (frame + ffi.CallFrame.api.offset).follow()
    return function.indirect((api + getattr(ffi.api(), name).offset).follow(), POINTER, arguments)


def fail(function: Function, frame: Address, code: int, message: Address) -> None:
    """Return an error from the handler. XLA copies the message."""
    errc = function.constant(INT32, code)
    arguments = filled(function, ffi.ErrorCreateArgs, message=message, errc=errc)
    function.leave(call_api(function, frame, "Error_Create", arguments))


def filled(function: Function, struct: Any, **fields: Argument) -> Address:
    address = function.local(ctypes.sizeof(struct))
    _fill(function, address, struct, **fields)
    return address


def _fill(function: Function, address: Address, struct: Any, **fields: Argument) -> None:
    for name, value in {
        "struct_size": ctypes.sizeof(struct),
        "extension_start": 0,
        **fields,
    }.items():
        (address + getattr(struct, name).offset).store(function.value(value))
