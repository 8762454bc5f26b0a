"""All cores against one."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp

from benchmarks.support.measure import checked, header, row
from jaxipm._timing import timed
from jaxipm._workloads import WORKLOADS


def serve() -> None:
    """Time each workload whose name arrives, on the cores that this process was given."""
    made = {}
    for name in map(str.strip, sys.stdin):
        if name not in made:
            made[name] = WORKLOADS[name]().converted(jnp.asarray)
        result, seconds, _ = timed(made[name].solve, runs=1)
        checked(made[name], jax.device_get(result))
        print(seconds, flush=True)


def main() -> None:
    if not hasattr(os, "sched_setaffinity"):
        print("This system cannot pin a process to one core.")
        return
    cores = os.sched_getaffinity(0)
    # BLAS keeps its default threads, as it does for a user.
    environment = {key: value for key, value in os.environ.items() if "OPENBLAS" not in key}
    workers = []
    for given in ({min(cores)}, cores):
        os.sched_setaffinity(0, given)
        command, pipe = [sys.executable, "-m", "benchmarks.timings.cores", "serve"], subprocess.PIPE
        workers.append(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)
        )

    def ask(worker: subprocess.Popen, name: str) -> float:
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    header("workload", f"speed-up on {len(cores)} cores")
    for name in ("tiny", "small", "medium"):
        rounds = [[ask(worker, name) for worker in workers] for _ in range(15)]
        one, every = map(min, zip(*rounds, strict=True))
        row([name, f"{one / every:.2f}"])
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["serve"] else main()
