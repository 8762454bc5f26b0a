"""The measurements of `first_call`. Each is run as a script in its own process, and prints JSON.

They also run against older checkouts, so they import nothing from the benchmarks.
"""

import json
import mmap
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.linalg
import scipy.optimize

import jaxipm
from jaxipm._timing import timed
from jaxipm._workloads import WORKLOADS, Workload, grid, standard

ACCURACY = 1e-6
GRADIENT_ACCURACY = 1e-4
MU = 0.1

Figures = dict[str, float]


def require(right: Any, what: str) -> None:
    if not right:
        raise SystemExit(f"a wrong {what}")


def single(m: int, n: int) -> Workload:
    """One dense LP, without a batch axis."""
    return standard(m, n, batch=1).converted(lambda array: array[0])


def milliseconds(w: Workload, runs: int) -> float:
    """The best of the first call and `runs` more, whose answer must meet its KKT conditions."""
    result, seconds, _ = timed(w.solve, runs)
    require(np.all(result.success) and w.kkt_errors(result).max() < ACCURACY, "answer")
    return 1e3 * seconds


def first_batch() -> Figures:
    w = WORKLOADS["small"]()
    fewer = w.converted(lambda array: array[:300])
    return {
        "first call, 1,024 LPs of 32×64, ms": milliseconds(w, runs=0),
        "then the first call on 300 of them, ms": milliseconds(fewer, runs=0),
    }


def first_single() -> Figures:
    return {"first call, one LP of 32×64, ms": milliseconds(single(32, 64), runs=0)}


def first_training_step() -> Figures:
    w = grid(5, batch=256)
    true_costs = np.random.default_rng(1).uniform(0.1, 2, w.c.shape)

    def loss(c: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = jaxipm.solve(w.A, w.b, c, mu=MU).x
        return (true_costs * x).sum(), x

    step = jax.jit(jax.value_and_grad(loss, has_aux=True))
    ((_, x), gradient), seconds, _ = timed(partial(step, w.c), runs=0)
    check_centre(w, np.asarray(x), true_costs, np.asarray(gradient))
    return {"first jitted training step, 256 LPs of grid5, ms": 1e3 * seconds}


def check_centre(w: Workload, x: np.ndarray, cotangent: np.ndarray, gradient: np.ndarray) -> None:
    """With Z a basis of A's null space, the centre has Zᵀ(c − μ/x) = 0. Differentiate that."""
    Z = scipy.linalg.null_space(w.A.toarray())
    s = MU / x
    errors = np.abs(x @ w.A.T - w.b).max(), np.abs((w.c - s) @ Z).max() / s.max()
    require(x.min() > 0 and np.max(errors) < ACCURACY, "centre")
    hessians = np.einsum("ji,kj,jl->kil", Z, s / x, Z)
    expected = -np.linalg.solve(hessians, (cotangent @ Z)[..., None])[..., 0] @ Z.T
    error = np.abs(gradient - expected).max() / np.abs(expected).max()
    require(error < GRADIENT_ACCURACY, "gradient")


def repeated_tiny() -> Figures:
    w = single(8, 16)
    ours, theirs = (
        timed(partial(linprog, w.c, A_eq=w.A, b_eq=w.b), runs=200)
        for linprog in (jaxipm.linprog, scipy.optimize.linprog)
    )
    require(ours.result.success and theirs.result.success, "status")
    require(np.isclose(ours.result.fun, theirs.result.fun, ACCURACY, ACCURACY), "optimal value")
    return {
        "repeated `linprog`, one LP of 8×16, ms": 1e3 * ours.seconds,
        "the same with `scipy.optimize.linprog`, ms": 1e3 * theirs.seconds,
    }


def repeated_single(m: int, n: int, runs: int) -> Figures:
    return {f"repeated `solve`, one LP of {m}×{n}, ms": milliseconds(single(m, n), runs)}


def resident_mebibytes() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * mmap.PAGESIZE / 2**20


def many_shapes(count: int) -> Figures:
    # A shape outside the series pays for what a process loads only once.
    milliseconds(single(3, 8), runs=0)
    before = resident_mebibytes()
    times = [milliseconds(single(4 + i % 20, 32 + i // 20), runs=0) for i in range(count)]
    growth = resident_mebibytes() - before
    return {
        f"median first call over {count:,} shapes, ms": float(np.median(times)),
        "growth of resident memory for each shape, MiB": growth / count,
    }


PROBES: dict[str, Callable[..., Figures]] = {
    probe.__name__: probe
    for probe in (
        first_batch,
        first_single,
        first_training_step,
        repeated_tiny,
        repeated_single,
        many_shapes,
    )
}


def main(name: str, *arguments: str) -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    # Starting the back end is a cost of any JAX program, so it is not timed.
    jax.device_put(np.zeros(1)).block_until_ready()
    print(json.dumps(PROBES[name](*map(int, arguments))))


if __name__ == "__main__":
    main(*sys.argv[1:])
