"""NVIDIA's driver, as `cuda.h` declares it. It comes with the card, so no toolkit is needed."""

import contextlib
import ctypes
import functools
from collections.abc import Iterator
from ctypes import byref, c_char_p, c_int, c_uint, c_void_p
from typing import Any, NamedTuple

from jaxipm._backends.fused.cuda.ptx import OLDEST_CARD
from jaxipm._backends.fused.errors import UnsupportedError

LIBRARY = "libcuda.so.1"
# CUDA 12 brought kernels that belong to no context, and so serve every card.
OLDEST_DRIVER = 12_000
# Of `CUdevice_attribute`.
MULTIPROCESSOR_COUNT, MAX_SHARED_MEMORY_PER_BLOCK_OPTIN = 16, 97
CAPABILITY_MAJOR, CAPABILITY_MINOR = 75, 76
# Of `CUfunction_attribute`.
MAX_DYNAMIC_SHARED_SIZE_BYTES = 8


class Capacity(NamedTuple):
    """What a kernel is planned for."""

    shared_bytes: int  # That a block may have.
    multiprocessors: int


# A T4's, for compiling without a driver. Every later card has that much shared memory.
LEAST_CAPACITY = Capacity(64 * 1024, 40)


class Driver:
    """Raises `UnsupportedError` for whatever the driver refuses."""

    def __init__(self, library: Any) -> None:
        self.library = library
        self._call("cuInit", 0)
        if (version := self._get("cuDriverGetVersion", c_int)) < OLDEST_DRIVER:
            found = f"{version // 1000}.{version % 1000 // 10}"
            raise UnsupportedError(f"the CUDA kernel needs a driver for CUDA 12, not {found}")
        count = self._get("cuDeviceGetCount", c_int)
        cards = [self._get("cuDeviceGet", c_int, ordinal) for ordinal in range(count)]
        self.cards = [card for card in cards if self._capability(card) >= OLDEST_CARD]
        if not self.cards:
            oldest = "{}.{}".format(*OLDEST_CARD)
            raise UnsupportedError(f"the CUDA kernel needs a card of compute capability {oldest}")
        # XLA says which card runs a program only once it runs.
        self.capacity = Capacity(
            self._least(MAX_SHARED_MEMORY_PER_BLOCK_OPTIN), self._least(MULTIPROCESSOR_COUNT)
        )

    def load(self, ptx: str, name: str, shared_bytes: int) -> int:
        """The `CUkernel` of this name, compiled and loaded for good on each card that is in use.

        Left alone, the driver would do that at the first launch. It waits for the card while it
        holds a lock, so it could deadlock with a collective that waits for another card.
        """
        code = ctypes.create_string_buffer(ptx.encode())
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(code))  # The driver may read it again.
        library = self._get("cuLibraryLoadData", c_void_p, code, None, None, 0, None, None, 0)
        kernel = self._get("cuLibraryGetKernel", c_void_p, c_void_p(library), name.encode())
        for card in filter(self._is_in_use, self.cards):
            with self._context_of(card):
                own = c_void_p(self._get("cuKernelGetFunction", c_void_p, c_void_p(kernel)))
                # A block gets more than 48 KiB only if its function has asked for that.
                self._call("cuFuncSetAttribute", own, MAX_DYNAMIC_SHARED_SIZE_BYTES, shared_bytes)
        return kernel

    def address(self, name: str) -> int:
        return ctypes.cast(getattr(self.library, name), c_void_p).value or 0

    def _is_in_use(self, card: int) -> bool:
        """XLA opens its cards when it starts. Opening another would take its owner's memory."""
        flags, active = c_uint(), c_int()
        self._call("cuDevicePrimaryCtxGetState", card, byref(flags), byref(active))
        return bool(active.value)

    @contextlib.contextmanager
    def _context_of(self, card: int) -> Iterator[None]:
        with contextlib.ExitStack() as undo:
            context = self._get("cuDevicePrimaryCtxRetain", c_void_p, card)
            undo.callback(self._call, "cuDevicePrimaryCtxRelease_v2", card)
            self._call("cuCtxPushCurrent_v2", c_void_p(context))
            undo.callback(self._get, "cuCtxPopCurrent_v2", c_void_p)
            yield

    def _least(self, attribute: int) -> int:
        return min(self._attribute(attribute, card) for card in self.cards)

    def _capability(self, card: int) -> tuple[int, int]:
        return self._attribute(CAPABILITY_MAJOR, card), self._attribute(CAPABILITY_MINOR, card)

    def _attribute(self, attribute: int, card: int) -> int:
        return self._get("cuDeviceGetAttribute", c_int, attribute, card)

    def _get(self, name: str, kind: Any, *arguments: Any) -> Any:
        result = kind()
        self._call(name, byref(result), *arguments)
        return result.value

    def _call(self, name: str, *arguments: Any) -> None:
        if code := getattr(self.library, name)(*arguments):
            words = c_char_p()
            self.library.cuGetErrorName(code, byref(words))
            raise UnsupportedError(
                f"{name} failed with {words.value.decode() if words.value else code}"
            )


@functools.cache
def installed() -> Driver | None:
    """None on a machine without one, which can still compile for a card."""
    try:
        library = ctypes.CDLL(LIBRARY)
    except OSError:
        return None
    return Driver(library)
