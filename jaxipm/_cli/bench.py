"""`jaxipm bench`."""

import platform
import sys
from argparse import Namespace
from functools import partial

import jax
import jax.numpy as jnp

import jaxipm
from jaxipm._cli.device_report.cases import MOST_ERROR
from jaxipm._cli.device_report.report import write_report
from jaxipm._cli.exits import Exit
from jaxipm._cli.tables import header, row
from jaxipm._timing import timed
from jaxipm._workloads import WORKLOADS


def run(arguments: Namespace) -> Exit:
    if arguments.report:
        return _report(arguments)
    if arguments.quick:
        raise ValueError("--quick goes with --report")
    return _table(arguments)


def _report(arguments: Namespace) -> Exit:
    if arguments.workloads or arguments.scale != 1:
        raise ValueError("--report has its own workloads and batch sizes")
    with arguments.report.open("w", encoding="utf-8") as file:

        def write(text: str) -> None:
            for stream in (file, sys.stdout):
                print(text, file=stream, flush=True)

        passed = write_report(write, arguments.float32, arguments.quick)
    print(f"The report is in {arguments.report}.", file=sys.stderr)
    return Exit.SOLVED if passed else Exit.NOT_SOLVED


def _table(arguments: Namespace) -> Exit:
    if unknown := set(arguments.workloads) - WORKLOADS.keys():
        raise ValueError(
            f"there is no workload {min(unknown)!r}; choose from {', '.join(WORKLOADS)}"
        )
    devices = jax.local_devices()
    dtype = "float32" if arguments.float32 or devices[0].platform == "tpu" else "float64"
    print(f"jaxipm {jaxipm.__version__}, JAX {jax.__version__}, Python {platform.python_version()}")
    print(f"{len(devices)} x {devices[0].device_kind} on {platform.machine()}, {dtype}\n")
    header("workload", "batch", "us/LP", "compile s", "iterations", "right", "worst KKT residual")

    code, spread = Exit.SOLVED, devices if len(devices) > 1 else None
    for name in arguments.workloads or WORKLOADS:
        size = max(1, round(arguments.scale * WORKLOADS[name].keywords["batch"]))
        workload = WORKLOADS[name](batch=size).converted(partial(jnp.asarray, dtype=dtype))
        result, seconds, compiling = timed(partial(workload.solve, devices=spread))
        errors = workload.kkt_errors(result)
        right = int((result.success & (errors < MOST_ERROR[dtype])).sum())
        speed = f"{1e6 * seconds / size:,.1f}", f"{compiling:.1f}", f"{result.nit.mean():.1f}"
        row([name, f"{size:,}", *speed, f"{right:,}", f"{errors.max():.1e}"])
        code = max(code, Exit.SOLVED if right == size else Exit.NOT_SOLVED)
    return code
