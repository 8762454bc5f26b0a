"""Assemble each workload's CUDA kernel with NVIDIA's `ptxas`, and show what it takes of a card."""

import importlib.util
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax

from benchmarks.support.measure import header, row
from benchmarks.support.workloads import QUADRATIC_WORKLOADS
from jaxipm._backends.fused.cuda import driver, kernel
from jaxipm._backends.fused.cuda.program import (
    FILE_REGISTERS,
    REGISTER_FILES,
    REGISTER_UNIT,
    Program,
)
from jaxipm._backends.fused.cuda.ptx import to_ptx
from jaxipm._backends.fused.cuda.team import WARP
from jaxipm._workloads import WORKLOADS

KIB = 1024


class Architecture(NamedTuple):
    """The limits of one multiprocessor."""

    shared_bytes: int
    reserved_bytes: int  # Of those, what the system takes for each block.
    blocks: int
    warps: int


ARCHITECTURES = {
    "sm_75": Architecture(64 * KIB, 0, 16, 32),
    "sm_80": Architecture(164 * KIB, KIB, 32, 64),
    "sm_90": Architecture(228 * KIB, KIB, 32, 64),
}


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int


SOLVES = {
    name: partial(make(batch=2).solve, backend="fused")
    for name, make in (WORKLOADS | QUADRATIC_WORKLOADS).items()
}


def programs_of(function: Callable[[], Any], architecture: str) -> list[Program]:
    """The kernels that this function launches on such a card."""
    limits = ARCHITECTURES[architecture]
    # With no multiprocessor to spare, a small batch gets the team of one that fills the card.
    card = mock.Mock(capacity=driver.Capacity(limits.shared_bytes - limits.reserved_bytes, 0))
    with (
        mock.patch.object(driver, "installed", return_value=card),
        mock.patch.object(kernel, "_register", return_value="unused") as register,
        jax.enable_x64(True),
    ):
        jax.jit(lambda: function()).trace().lower(lowering_platforms=("cuda",))
    return [call.args[0] for call in register.call_args_list]


def nvidia_file(package: str, path: str) -> Path:
    """A file of one of NVIDIA's wheels. Raises ImportError if that is not installed."""
    found = importlib.util.find_spec("nvidia") and importlib.util.find_spec(f"nvidia.{package}")
    if not found:
        raise ModuleNotFoundError(f"nvidia-{package.replace('_', '-')}-cu12 is not installed")
    return Path(found.submodule_search_locations[0]) / path


def assemble(ptx: str, architecture: str, optimisation: int = 3) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "kernel.ptx").write_text(ptx)
        options = ["-v", "--warning-as-error", f"-O{optimisation}", f"-arch={architecture}"]
        command = [nvidia_file("cuda_nvcc", "bin/ptxas"), *options, "kernel.ptx"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(run.stderr)
    (registers,) = re.findall(r"Used (\d+) registers", run.stderr)
    spills = re.findall(r"(\d+) bytes spill stores", run.stderr)
    return Usage(int(registers), sum(map(int, spills)))


def resident_blocks(program: Program, usage: Usage, limits: Architecture) -> int:
    warps = program.team.block // WARP
    per_warp = -(-usage.registers // REGISTER_UNIT) * REGISTER_UNIT * WARP
    most_warps = min(REGISTER_FILES * (FILE_REGISTERS // per_warp), limits.warps)
    by_memory = limits.shared_bytes // max(program.shared_bytes + limits.reserved_bytes, 1)
    return min(most_warps // warps, by_memory, limits.blocks)


def main(architectures: Sequence[str]) -> None:
    for name in architectures or ARCHITECTURES:
        limits = ARCHITECTURES[name]
        memory = "shared, KiB", "global, KiB"
        header(name, "threads", "registers", "spills, B", *memory, "problems at once", "occupancy")
        programs = {
            f"{workload}, {kernel}": program
            for workload, solve in SOLVES.items()
            for kernel, program in zip(("fast", "whole"), programs_of(solve, name), strict=True)
        }
        for workload, program in programs.items():
            usage, team = assemble(to_ptx(program.text), name), program.team
            blocks = resident_blocks(program, usage, limits)
            sizes = (
                f"{size / KIB:.0f}" for size in (program.shared_bytes, program.workspace_bytes)
            )
            occupancy = f"{blocks * team.block / WARP / limits.warps:.0%}"
            row([workload, team.threads, *usage, *sizes, blocks * team.per_block, occupancy])
        print()


if __name__ == "__main__":
    main(sys.argv[1:])
