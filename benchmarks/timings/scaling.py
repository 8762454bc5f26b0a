"""How time and memory grow with the batch, with the rows, and with a few hard problems."""

import resource
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.support.measure import checked, header, race, row
from jaxipm._timing import timed
from jaxipm._workloads import WORKLOADS, Workload, tall

MILLION = 1_000_000


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def million() -> None:
    """It runs first, so that the process's peak memory is its own."""
    part = WORKLOADS["tiny"](batch=MILLION // 100)
    w = part.converted(lambda array: jnp.tile(array, (100,) + (1,) * (array.ndim - 1)))
    result, seconds, compiling = timed(w.solve, runs=0)
    peak, own = peak_bytes(), sum(leaf.nbytes for leaf in jax.tree.leaves((w[:3], result)))
    for start in range(0, MILLION, len(part.c)):
        checked(part, jax.tree.map(lambda leaf, at=start: leaf[at : at + len(part.c)], result))
    print(
        f"A million tiny LPs take {seconds + compiling:.0f} s with compiling. The whole process "
        f"peaks at {peak / 2**30:.2f} GiB, {peak / own:.2f} times their inputs and results.\n"
    )


def spoiled(w: Workload, how: str) -> tuple[Workload, np.ndarray]:
    """Make every hundredth problem infeasible or badly scaled. Returns the right statuses too."""
    A, b, c = (array.copy() for array in w[:3])
    rng, status = np.random.default_rng(1), np.zeros(len(c), int)
    for i in range(0, len(c), 100):
        if how == "infeasible":
            A[i, 0], b[i, 0], status[i] = np.abs(A[i, 0]), -1, 2
        else:
            rows, columns = (10 ** rng.uniform(-4, 4, size) for size in A.shape[1:])
            A[i], b[i], c[i] = rows[:, None] * A[i] * columns, rows * b[i], columns * c[i]
    return Workload(A, b, c), status


def growth(label: str, first: Workload, second: Workload) -> None:
    one, ten = race(
        {i: w.converted(jnp.asarray).solve for i, w in enumerate((first, second))}
    ).values()
    checked(first, one.result)
    checked(second, ten.result)
    row([label, f"{ten.seconds / one.seconds:.2f}", f"{one.compiling:.1f}, {ten.compiling:.1f}"])


def main() -> None:
    million()
    header("change", "times as long", "compile before and after, s")
    for name in ("tiny", "small", "grid5"):
        make = WORKLOADS[name]
        growth(f"{name}, ten times the batch", make(), make(batch=10 * make.keywords["batch"]))
    growth("tall, ten times the rows", *map(partial(tall, n=10, batch=256), (200, 2000)))
    for name in ("tiny", "small"):
        w = WORKLOADS[name]()
        for how in ("badly scaled", "infeasible"):
            hard, status = spoiled(w, how)
            calls = {i: one.converted(jnp.asarray).solve for i, one in enumerate((w, hard))}
            clean, mixed = race(calls).values()
            np.testing.assert_array_equal(mixed.result.status, status)
            expected = np.where(status, np.inf, checked(w, clean.result).fun)
            np.testing.assert_allclose(mixed.result.fun, expected, rtol=1e-6, atol=1e-6)
            row([f"{name}, 1% {how}", f"{mixed.seconds / clean.seconds:.2f}", ""])


if __name__ == "__main__":
    main()
