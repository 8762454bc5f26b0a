"""Compile a CUDA kernel's IR for this processor, and run it on the threads of `threads.c`."""

import ctypes
import functools
import itertools
import re
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from ctypes import c_char_p, c_int64, c_void_p
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxipm._backends.fused.cpu.target import host, load, provide
from jaxipm._backends.fused.cuda.program import ENTRY, GLOBAL, SHARED, SHARED_MEMORY, Program
from jaxipm._backends.fused.cuda.team import WARP
from jaxipm._backends.fused.ffi import struct
from jaxipm._backends.fused.operations import LIBRARY

ORDERS = "forward", "backward", "shuffled"

_INTRINSIC = re.compile(r"@llvm\.nvvm\.(?:read\.ptx\.sreg\.|shfl\.sync\.)?(\w+)[.\w]*\((\)?)")
_ACCESS = re.compile(rf"\b(load|store) (\w+).*, (ptr addrspace\(([{GLOBAL}{SHARED}])\) [^,]+)")
_SPACES = {GLOBAL: "global", SHARED: "shared"}
_BYTES = {"i8": 1, "i32": 4, "float": 4, "i64": 8, "double": 8}
_HISTORY_BYTES, _WORD = 16, 4

_Buffer = struct(start=c_void_p, size=c_int64, grain=c_int64, history=c_void_p)
_numbers, _running = itertools.count(), threading.Lock()


class FaultError(Exception):
    """The kernel did something whose result CUDA leaves undefined."""


class Allocation(NamedTuple):
    address: int
    size: int
    itemsize: int
    writable: bool


class Emulated:
    def __init__(self, program: Program) -> None:
        self.program, name = program, f"emulated_entry{next(_numbers)}"
        text = _for_host(program, name)
        for symbol in set(re.findall(r"^(?:declare .*)?@(emulated_\w+)", text, re.MULTILINE)):
            provide(symbol, ctypes.cast(getattr(_runtime(), symbol), c_void_p).value)
        self.entry = load(host().assemble(text), name)

    def launch(
        self,
        parameters: int,
        blocks: int,
        shared_bytes: int,
        memory: Sequence[Allocation],
        order: str = "shuffled",
        watch_races: bool = True,
    ) -> None:
        """`parameters` is as for `cuLaunchKernel`."""
        grains = [min(own.itemsize, _WORD) * own.writable for own in memory]
        histories = [
            np.zeros(grain and own.size // grain * _HISTORY_BYTES, np.uint8)
            for own, grain in zip(memory, grains, strict=True)
        ]
        buffers = (_Buffer * len(memory))(
            *(
                _Buffer(own.address, own.size, grain, history.ctypes.data)
                for own, grain, history in zip(memory, grains, histories, strict=True)
            )
        )
        threads = _in_order(self.program.team.block, order)
        pointers = c_void_p(self.entry), c_void_p(parameters)
        grid = blocks, len(threads), c_void_p(threads.ctypes.data), shared_bytes
        with _running:
            fault = _runtime().emulated_launch(*pointers, *grid, buffers, len(memory), watch_races)
        if fault:
            raise FaultError(fault.decode())


def _in_order(count: int, order: str) -> np.ndarray:
    warps, rng = np.arange(count, dtype=np.int32).reshape(-1, WARP), np.random.default_rng(0)
    shuffled = rng.permutation(rng.permuted(warps, axis=1))
    return dict(zip(ORDERS, (warps, np.flip(warps), shuffled), strict=True))[order].flatten()


def _for_host(program: Program, name: str) -> str:
    """The same IR, with calls to `threads.c` for NVIDIA's intrinsics and before each access."""
    lines = []
    for number, line in enumerate(program.text.splitlines(), start=1):
        if access := _ACCESS.search(line):
            verb, kind, pointer, space = access.groups()
            details = f"{pointer}, i32 {_BYTES[kind]}, i32 {int(verb == 'store')}"
            lines.append(f"call void @emulated_{_SPACES[int(space)]}(i32 {number}, {details})")
        if intrinsic := _INTRINSIC.search(line):
            first = "i32" if line.startswith("declare") else f"i32 {number}"
            call = f"@emulated_{intrinsic[1]}({first}{intrinsic[2] or ', '}"
            line = line.replace(intrinsic[0], call)
        lines.append(line)
    for space, word in _SPACES.items():
        lines.append(f"declare void @emulated_{word}(i32, ptr addrspace({space}), i32, i32)")

    pointer, numbers = f"ptr addrspace({GLOBAL})", range(program.parameters)
    lines.append(f"define void @{name}(ptr %all) {{")
    for i in numbers:
        lines.append(f"%slot{i} = getelementptr ptr, ptr %all, i32 {i}")
        lines.append(f"%place{i} = load ptr, ptr %slot{i}")
        lines.append(f"%value{i} = load {pointer}, ptr %place{i}")
    arguments = ", ".join(f"{pointer} %value{i}" for i in numbers)
    lines += [f"call void @{ENTRY}({arguments})", "ret void", "}"]
    text = "\n".join(lines).replace("define ptx_kernel", "define internal")
    # The loader would take even an internal `pow` for the C library's, in every later kernel.
    text = re.sub(rf"@({'|'.join(LIBRARY)})\(", r"@own_\1(", text)
    return text.replace(SHARED_MEMORY, "emulated_shared_memory")


@functools.cache
def _runtime() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder) / "threads.so", Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", library, source, "-lm"], check=True)
        runtime = ctypes.CDLL(str(library))
    runtime.emulated_launch.restype = c_char_p
    return runtime
