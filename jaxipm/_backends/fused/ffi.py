"""The structs of XLA's foreign function interface, as `xla/ffi/api/c_api.h` declares them."""

import ctypes
import functools
import re
from ctypes import c_int, c_int64, c_size_t, c_uint32, c_void_p
from pathlib import Path
from typing import Any

import jax

from jaxipm._backends.fused.errors import UnsupportedError

# Within a major version, fields are only ever added at the end of a struct.
MAJOR_VERSION, MINOR_VERSION = 0, 3
METADATA_EXTENSION = 1
COMMAND_BUFFER_COMPATIBLE = 1
CANCELLED, INTERNAL = 1, 13


def struct(**fields: Any) -> Any:
    return type("Struct", (ctypes.Structure,), {"_fields_": list(fields.items())})


def _extensible(**fields: Any) -> Any:
    return struct(struct_size=c_size_t, extension_start=c_void_p, **fields)


Version = _extensible(major_version=c_int, minor_version=c_int)
Extension = struct(struct_size=c_size_t, type=c_int, next=c_void_p)
MetadataExtension = struct(extension_base=Extension, metadata=c_void_p)
Metadata = struct(struct_size=c_size_t, api_version=Version, traits=c_uint32, state_type_id=c_int64)
Buffer = _extensible(dtype=c_int, data=c_void_p, rank=c_int64, dims=c_void_p)
Args = _extensible(size=c_int64, types=c_void_p, args=c_void_p)
Rets = _extensible(size=c_int64, types=c_void_p, rets=c_void_p)
CallFrame = _extensible(api=c_void_p, ctx=c_void_p, stage=c_int, args=Args, rets=Rets)
ErrorCreateArgs = _extensible(message=c_void_p, errc=c_int)
ErrorDestroyArgs = _extensible(error=c_void_p)
ScheduleArgs = _extensible(ctx=c_void_p, task=c_void_p, data=c_void_p)
StreamGetArgs = _extensible(ctx=c_void_p, stream=c_void_p)

# Those of the API that the handlers call.
FUNCTIONS = "Error_Create", "Error_Destroy", "ThreadPool_Schedule", "Stream_Get"


def header() -> Path:
    return Path(jax.ffi.include_dir()) / "xla" / "ffi" / "api" / "c_api.h"


@functools.cache
def api() -> Any:
    """The table of XLA's functions, in the order of this jaxlib's header.

    It refuses an XLA whose interface is not the one declared here.
    """
    try:
        text = header().read_text()
    except OSError as error:
        raise UnsupportedError(f"XLA's FFI header cannot be read: {error}") from None
    major, minor = (
        int(match[1]) if (match := re.search(rf"#define XLA_FFI_API_{part} (\d+)", text)) else -1
        for part in ("MAJOR", "MINOR")
    )
    names = re.findall(r"^ +_XLA_FFI_API_STRUCT_FIELD\(XLA_FFI_(\w+)\)", text, re.MULTILINE)
    if major != MAJOR_VERSION or minor < MINOR_VERSION or not set(FUNCTIONS) <= set(names):
        raise UnsupportedError(
            f"the kernel is written for version {MAJOR_VERSION}.{MINOR_VERSION} of XLA's FFI, "
            f"and this jaxlib's {major}.{minor} differs from it"
        )
    return _extensible(api_version=Version, internal_api=c_void_p, **dict.fromkeys(names, c_void_p))
