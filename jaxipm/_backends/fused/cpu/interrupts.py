"""Let Ctrl-C end a running kernel.

Python handles a signal only between its own instructions, and XLA may run a kernel on the very
thread that would. So a handler of ours counts each SIGINT and passes it on, and kernels watch the
count. It is in place only while Ctrl-C means `KeyboardInterrupt`: `signal.signal` removes it, so a
program with a handler of its own is not disturbed.
"""

import ctypes
import functools
import signal

from jaxipm._backends.fused.builder import Address, Function, Module, Value
from jaxipm._backends.fused.cpu.target import load_module, provide
from jaxipm._backends.fused.ir_types import INT32, INT64, VOID


class _State(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int64), ("pythons_handler", ctypes.c_void_p))


_state = _State()
ctypes.pythonapi.Py_IncRef(ctypes.py_object(_state))
provide("jaxipm_interrupts", ctypes.addressof(_state))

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
    # Another library's handler may pass signals on to ours, and must not get them back.
    current = _wanted and _get(signal.SIGINT)
    is_pythons = current and _state.pythons_handler in (None, current)
    if is_pythons and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        _state.pythons_handler = current
        _set(signal.SIGINT, _handler())


@functools.cache
def _handler() -> int:
    function = Function(Module(), "jaxipm_on_interrupt", VOID, [INT32])
    state = _address(function)
    (state + _State.count.offset).add_atomically(function.constant(INT64, 1))
    function.indirect((state + _State.pythons_handler.offset).follow(), VOID, *function.arguments)
    return load_module(function.module, function.name)


def count(function: Function) -> Value:
    return (_address(function) + _State.count.offset).load(INT64, shared=True)


def _address(function: Function) -> Address:
    return function.address_of(function.module.variable("jaxipm_interrupts"))
