"""Processors, and machine code for them."""

import ctypes
import functools
import platform
import sys
import threading
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from jaxipm._backends.fused.builder import Module
from jaxipm._backends.fused.errors import UnsupportedError
from jaxipm._backends.fused.layout import REAL, Layout
from jaxipm._backends.fused.routines import library

# LLVM's loader reserves no memory for the addresses of the outside functions that an object calls,
# and llvmlite aborts unless it finds some. This variable reserves it. It is private, because the
# loader would fill that memory with a variable that has a symbol.
ROOM_FOR_ADDRESSES = "\n@room = private global [128 x i64] zeroinitializer\n"


@dataclass(frozen=True)
class Target:
    triple: str
    cpu: str
    features: str
    width: int  # The float64 numbers in a vector register.
    registers: int

    @classmethod
    def of(cls, triple: str, cpu: str, features: str) -> "Target":
        enabled = features.split(",")
        if triple.startswith(("aarch64", "arm64")):
            return cls(triple, cpu, features, 2, 32)
        if not triple.startswith("x86_64"):
            raise UnsupportedError(f"the kernel has no target for the processor {triple}")
        if "+avx512f" in enabled:
            # Left alone, LLVM splits 512-bit vectors in two for some of these processors.
            return cls(triple, cpu, f"{features},-prefer-256-bit", 8, 32)
        return cls(triple, cpu, features, 4 if "+avx" in enabled else 2, 16)

    def layout(self, across: bool, real: np.dtype = REAL) -> Layout:
        """Across the lanes or along the rows, with registers full of these numbers."""
        width = self.width * REAL.itemsize // real.itemsize
        return Layout(*((width, 1) if across else (1, width)), self.registers, real=real)

    @property
    def code_model(self) -> str:
        """In the small one a call reaches 128 MiB, and libc may lie further from the kernel.

        LLVM's loader bridges that distance for ELF. For Mach-O it aborts.
        """
        return "large" if "apple" in self.triple else "small"

    def assemble(self, text: str, listing: bool = False) -> Any:
        """An object file, or its assembly listing.

        The IR is already vectorised and in SSA form, so LLVM's own passes would gain nothing. The
        context is new each time, because it keeps every type and constant that it has seen.
        """
        context = llvm.create_context()
        with llvm.parse_assembly(text + ROOM_FOR_ADDRESSES, context) as module:
            module.verify()
            machine = _machine(self)
            module.triple, module.data_layout = self.triple, str(machine.target_data)
            return machine.emit_assembly(module) if listing else machine.emit_object(module)


@functools.cache
def host() -> Target:
    if sys.platform not in ("linux", "darwin"):
        raise UnsupportedError(f"the kernel runs on Linux and macOS, not on {platform.system()}")
    _initialise()
    llvm.check_jit_execution()  # Where a policy forbids it, loading would abort the process.
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system. The CPU's name then decides.
        features = ""
    return Target.of(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


_loading = threading.Lock()


def provide(name: str, address: int) -> None:
    """Let generated code use this name. It then holds no address, and serves any process."""
    llvm.add_symbol(name, address)


def load(code: bytes, symbol: str) -> int:
    """Put an object file into this process for good, and return a function's address."""
    for name, address in library.called_by(code).items():
        provide(name, address)
    with _loading:
        engine = _engine()
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine.get_function_address(symbol)


def address_of(symbol: str) -> int:
    """Of a function that has been loaded."""
    with _loading:
        return _engine().get_function_address(symbol)


def load_module(module: Module, symbol: str) -> int:
    return load(host().assemble(str(module)), symbol)


@functools.cache
def _initialise() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


@functools.cache
def _machine(target: Target) -> Any:
    return _new_machine(target)


def _new_machine(target: Target) -> Any:
    _initialise()
    return llvm.Target.from_triple(target.triple).create_target_machine(
        target.cpu, target.features, opt=1, reloc="pic", codemodel=target.code_model
    )


@functools.cache
def _engine() -> Any:
    # llvmlite's memory manager keeps each object in one piece, as the small code model needs.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine(host()), use_lmm=True)
    # XLA may still run a kernel while Python shuts down, so the code must never be freed.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(engine))
    return engine
