"""What a round of the XLA program's loop costs on an H100, read from the compiled program.

It needs JAX's CUDA plug-in, but no card.
"""

import math
import re
from typing import Any, NamedTuple

from benchmarks.validation.h100 import H100  # First, since it configures the plug-in.

# isort: split
import jax
import numpy as np
from jax.experimental import topologies

from benchmarks.support.measure import header, row
from jaxipm._workloads import WORKLOADS, Workload

# The workload, its batch, the dtype, mu, and how many waits are expected.
CASES = [
    ("small", 256, "float64", None, 1),
    ("small", 4096, "float64", None, 2),
    ("grid5", 256, "float32", 0.1, 1),
]
BYTES = {"pred": 1, "s8": 1, "u8": 1, "s32": 4, "u32": 4, "f32": 4, "s64": 8, "u64": 8, "f64": 8}
# These only name buffers.
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}
INSTRUCTION = re.compile(r"\s+(?:ROOT )?(%\S+) = (.*?) ([a-z-]+)\((.*?)\)(.*)")


class Instruction(NamedTuple):
    operation: str
    traffic: int  # As if it read all of its operands, and wrote all of its results.
    attributes: str

    def called(self, role: str) -> str:
        return re.findall(rf"{role}=(%[^\s,]+)", self.attributes)[0]


class Cost(NamedTuple):
    launches: int
    waits: int
    traffic: int


def compiled(workload: Workload, dtype: str, device: Any, **options: Any) -> str:
    sharding = jax.sharding.make_single_device_sharding(device)
    names = ("b", "c") if workload.shared else ("A", "b", "c")
    shapes = {
        name: jax.ShapeDtypeStruct(getattr(workload, name).shape, dtype, sharding=sharding)
        for name in names
    }
    workload = workload._replace(A=workload.A.astype(dtype))
    solve = jax.jit(lambda data: workload._replace(**data).solve(backend="xla", **options))
    with jax.enable_x64(dtype == "float64"):
        return solve.lower(shapes).compile().as_text()


def computations(text: str) -> dict[str, list[Instruction]]:
    found = {}
    for name, body in re.findall(r"^(?:ENTRY )?(%\S+) .*?\{\n(.*?)^\}", text, re.M | re.S):
        sizes, found[name] = {}, []
        for result, shape, operation, operands, attributes in INSTRUCTION.findall(body):
            arrays = re.findall(r"(\w+)\[([\d,]*)\]", shape)
            sizes[result] = sum(
                BYTES[dtype] * math.prod(map(int, re.findall(r"\d+", axes)))
                for dtype, axes in arrays
            )
            read = sum(sizes[operand] for operand in set(re.findall(r"%[^\s,]+", operands)))
            found[name].append(Instruction(operation, sizes[result] + read, attributes))
    return found


def cost_of(instruction: Instruction, program: dict[str, list[Instruction]]) -> Cost:
    """Of one trip of a loop. An inner loop counts once, or as often as XLA knows that it runs."""
    parts = [instruction.called(role) for role in ("condition", "body")]
    total = np.array(Cost(launches=0, waits=trips_of(instruction) is None, traffic=0))
    for inner in (inner for name in parts for inner in program[name]):
        if inner.operation == "while":
            total += (trips_of(inner) or 1) * np.array(cost_of(inner, program))
        elif inner.operation not in FREE:
            total += Cost(1, inner.operation == "conditional", inner.traffic)
    return Cost(*map(int, total))


def trips_of(loop: Instruction) -> int | None:
    known = re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.attributes)
    return int(known[1]) if known else None


def iterations(program: dict[str, list[Instruction]]) -> list[Cost]:
    """Of the loops that both factor and solve. The solver of an active set has one for each."""

    def calls(loop: Instruction, routine: str) -> bool:
        return any(routine in inner.attributes for inner in program[loop.called("body")])

    return [
        cost_of(loop, program)
        for instructions in program.values()
        for loop in instructions
        if loop.operation == "while" and calls(loop, "potrf") and calls(loop, "triangularSolve")
    ]


def main() -> bool:
    """Print the table. Returns whether any loop waits more often than expected."""
    (card,) = topologies.get_topology_desc(
        platform="cuda", topology="1x1x1", target_config=H100
    ).devices
    header("a round of", "launches", "waits", "traffic for each problem, kB")
    failed = False
    for name, batch, dtype, mu, expected in CASES:
        costs = iterations(computations(compiled(WORKLOADS[name](batch=batch), dtype, card, mu=mu)))
        launches, waits, traffic = np.max(costs, axis=0)
        label = f"{batch:,} {name}, {dtype}{', with mu' if mu else ''}"
        row([label, launches, waits, f"{traffic / batch / 1e3:,.0f}"])
        failed |= bool(waits > expected)
    return failed


if __name__ == "__main__":
    raise SystemExit(main())
