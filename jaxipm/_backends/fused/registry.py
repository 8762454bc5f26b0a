"""Make handlers known to XLA, each once."""

import threading
from collections.abc import Callable

import jax

from jaxipm._backends.fused.errors import UnsupportedError

_names: set[str] = set()
_lock = threading.Lock()


def register(name: str, platform: str, build: Callable[[], int]) -> None:
    """`build` gives the handler's address, and is called only if the name is new."""
    with _lock:
        if name in _names:
            return
        handler = jax.ffi.pycapsule(build())
        try:
            jax.ffi.register_ffi_target(name, handler, platform)
        except RuntimeError as error:
            # Without the name the words are the same for every kernel, so they warn only once.
            words = str(error).replace(name, "the kernel")
            raise UnsupportedError(f"XLA refuses the kernel ({words})") from error
        _names.add(name)
