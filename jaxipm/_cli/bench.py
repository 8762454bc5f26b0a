"""`jaxipm bench`."""

import platform
from argparse import Namespace
from functools import partial

import jax
import jax.numpy as jnp

import jaxipm
from jaxipm._cli.exits import Exit
from jaxipm._timing import timed
from jaxipm._workloads import WORKLOADS

# The largest KKT residual of a right answer.
MOST_ERROR = {"float32": 1e-3, "float64": 1e-6}


def run(arguments: Namespace) -> Exit:
    if unknown := set(arguments.workloads) - WORKLOADS.keys():
        raise ValueError(
            f"there is no workload {min(unknown)!r}; choose from {', '.join(WORKLOADS)}"
        )
    devices = jax.local_devices()
    dtype = "float32" if arguments.float32 or devices[0].platform == "tpu" else "float64"
    print(f"jaxipm {jaxipm.__version__}, JAX {jax.__version__}, Python {platform.python_version()}")
    print(f"{len(devices)} x {devices[0].device_kind} on {platform.machine()}, {dtype}")
    print("\n| workload | batch | us/LP | compile s | iterations | right | worst KKT residual |")
    print("|---|--:|--:|--:|--:|--:|--:|")

    code, spread = Exit.SOLVED, devices if len(devices) > 1 else None
    for name in arguments.workloads or WORKLOADS:
        size = max(1, round(arguments.scale * WORKLOADS[name].keywords["batch"]))
        workload = WORKLOADS[name](batch=size).converted(partial(jnp.asarray, dtype=dtype))
        result, seconds, compiling = timed(partial(workload.solve, devices=spread))
        errors = workload.kkt_errors(result)
        right = int((result.success & (errors < MOST_ERROR[dtype])).sum())
        print(
            f"| {name} | {size:,} | {1e6 * seconds / size:,.1f} | {compiling:.1f} "
            f"| {result.nit.mean():.1f} | {right:,} | {errors.max():.1e} |",
            flush=True,
        )
        code = max(code, Exit.SOLVED if right == size else Exit.NOT_SOLVED)
    return code
