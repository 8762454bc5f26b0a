"""Compile for an H100, with no card, and check that nothing but the kernel loops.

It needs JAX's CUDA plug-in. XLA then looks up the launcher and asks it for its version, as it
does before a real run.
"""

import os
import re
from collections.abc import Callable
from typing import Any

# The plug-in would look for cuBLAS, cuDNN and a card, none of which this needs.
os.environ |= {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "JAX_PLATFORMS": "cpu"}

import jax
import numpy as np
from jax.experimental import topologies

from benchmarks.support.measure import header, row
from benchmarks.support.workloads import QUADRATIC_WORKLOADS
from jaxipm._backends.fused.cuda.program import ENTRY
from jaxipm._workloads import WORKLOADS, Workload

# XLA's `GpuTargetConfigProto`, with the figures of NVIDIA's data sheet.
H100 = """
platform_name: "CUDA"
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472  l2_cache_size: 52428800
  device_memory_size: 80000000000  memory_bandwidth: 3350000000000
}
"""
COLUMNS = "kernels", "other custom calls", "loops and branches", "XLA's fusions"


def solving(workload: Workload, **options: Any) -> Callable[[Any], Any]:
    return lambda c: workload._replace(c=c).solve(backend="fused", **options).x


def counts(function: Callable[[Any], Any], c: np.ndarray, card: Any) -> list[int]:
    """In the optimised program. A host callback is a custom call, or a send and a receive."""
    sharding = jax.sharding.SingleDeviceSharding(card)
    lowered = jax.jit(function).lower(jax.ShapeDtypeStruct(c.shape, c.dtype, sharding=sharding))
    text = lowered.compile().as_text()
    kernels = text.count(f'custom_call_target="{ENTRY}')
    calls, loops, fusions = (
        len(re.findall(rf" ({words})\(", text))
        for words in ("custom-call|send|recv|infeed|outfeed", "while|conditional", "fusion")
    )
    return [kernels, calls - kernels, loops, fusions]


def main() -> bool:
    (card,) = topologies.get_topology_desc(
        platform="cuda", topology="1x1x1", target_config=H100
    ).devices
    header("program", *COLUMNS)
    failed = False

    def check(name: str, function: Callable[[Any], Any], c: np.ndarray, kernels: int) -> None:
        nonlocal failed
        found = counts(function, c, card)
        row([name, *found])
        failed |= found[:-1] != [kernels, 0, 0]

    with jax.enable_x64(True):
        for name, make in (WORKLOADS | QUADRATIC_WORKLOADS).items():
            workload = make(batch=16)
            check(name, solving(workload), workload.c, kernels=2)
    with jax.enable_x64(False):
        workload = WORKLOADS["small"](batch=16).converted(np.float32)
        centre = solving(workload, mu=0.1)
        gradient = jax.grad(lambda c: (centre(c) ** 2).sum())
        check("small, float32, gradient with mu", gradient, workload.c, kernels=3)
    return failed


if __name__ == "__main__":
    raise SystemExit(main())
