"""Let Ctrl-C end a running kernel.

Python handles a signal only between its own instructions, and XLA may run a kernel on the very
thread that would. So a handler of ours counts each SIGINT and passes it on, and kernels watch the
count. It is in place only while Ctrl-C means `KeyboardInterrupt`: `signal.signal` removes it, so a
program with a handler of its own is not disturbed.
"""

import ctypes
import functools
import signal

from jaxipm._backends.fused.builder import (
    INT32,
    INT64,
    VOID,
    Address,
    Function,
    Module,
    Value,
    provide,
)
from jaxipm._backends.fused.cpu.target import load_module


class _State(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int64), ("pythons_handler", ctypes.c_void_p))


_state = _State()
ctypes.pythonapi.Py_IncRef(ctypes.py_object(_state))

_get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)
_wanted = False


def so_far() -> int:
    return _state.count


def watch() -> None:
    global _wanted
    _wanted = True
    keep_watching()


def keep_watching() -> None:
    """Put the handler in place, if a kernel has asked for it and it is not there."""
    if not _wanted or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    # Another library's handler may pass signals on to ours, and must not get them back.
    current = _get(signal.SIGINT)
    if current and _state.pythons_handler in (None, current):
        _state.pythons_handler = current
        _set(signal.SIGINT, _handler())


@functools.cache
def _handler() -> int:
    function = Function(Module(), "jaxipm_on_interrupt", VOID, [INT32])
    state = _address(function)
    (state + _State.count.offset).add_atomically(function.constant(INT64, 1))
    function.indirect((state + _State.pythons_handler.offset).follow(), VOID, *function.arguments)
    function.builder.ret_void()
    return load_module(function.module, function.ir.name)


def count(function: Function) -> Value:
    return (_address(function) + _State.count.offset).load(INT64, shared=True)


def _address(function: Function) -> Address:
    provide("jaxipm_interrupts", ctypes.addressof(_state))
    return function.address_of(function.module.variable("jaxipm_interrupts"))
