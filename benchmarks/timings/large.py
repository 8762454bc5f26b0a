"""Single sparse models of real size: time beside HiGHS, growth with size, and refusal.

Each model has a process of its own, for its peak memory. Times are the processor's.
"""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.sparse

import jaxipm
from benchmarks.support.measure import header, row
from benchmarks.support.peers.highs import Highs

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "netlib-large"
PRODUCTS, MACHINES = 20, 5
PERIODS = 400, 4000
RANDOM_ROWS = 30_000, 100_000
RUNS = 3


def production_plan(periods: int, capacities: str) -> dict[str, Any]:
    """Products are made on machines, stored, or bought in.

    The machines' capacities are "given", or "chosen" once for all periods, in dense columns.
    """
    rng, eye, kron = np.random.default_rng(0), scipy.sparse.eye_array, scipy.sparse.kron
    hours = rng.uniform(0.5, 2, (MACHINES, PRODUCTS)) * (rng.random((MACHINES, PRODUCTS)) < 0.5)
    size, season = periods * PRODUCTS, 1 + 0.5 * np.sin(np.arange(periods) / 8)
    stock = kron(eye(periods, k=-1) - eye(periods), eye(PRODUCTS))
    capacity = kron(np.ones((periods, 1)), eye(MACHINES), format="csr")
    A = scipy.sparse.block_array(
        [
            [kron(eye(periods), scipy.sparse.csr_array(hours), "csr"), None, None, -capacity],
            [eye(size), stock, eye(size), None],
        ],
        format="csr",
    )
    A.eliminate_zeros()
    costs = [rng.uniform(*limits, size) for limits in ((1, 2), (0.05, 0.2), (8, 10))]
    c, limits = np.concatenate([*costs, np.full(MACHINES, 0.5 * periods)]), np.zeros(MACHINES)
    if capacities == "given":
        A, c, limits = A[:, :-MACHINES], c[:-MACHINES], 1.1 * hours.sum(axis=1)
    return {
        "c": c,
        "A_ub": A[: periods * MACHINES],
        "b_ub": np.tile(limits, periods),
        "A_eq": A[periods * MACHINES :],
        "b_eq": np.repeat(season, PRODUCTS) * rng.uniform(0.5, 1.5, size),
    }


def least_seconds(call: Callable[[], Any]) -> tuple[Any, float]:
    """The processor's time for the best of a few runs, of which the first may compile."""
    times = []
    for _ in range(RUNS):
        start = time.process_time()
        result = jax.block_until_ready(call())
        times.append(time.process_time() - start)
    return result, min(times)


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def measured(solve: Callable[[], Any]) -> tuple[dict[str, float], Any]:
    start = time.process_time()
    jax.block_until_ready(solve())
    first = time.process_time() - start
    result, seconds = least_seconds(solve)
    if not result.success:
        raise SystemExit(result.message)
    figures = {"value": float(result.fun), "iterations": int(result.nit), "seconds": seconds}
    return figures | {"first": first, "memory": peak_gigabytes()}, result


def one_file(path: str) -> dict[str, float]:
    ours, _ = measured(jaxipm.read(path).solve)
    highs = Highs().load(Path(path))
    _, seconds = least_seconds(lambda: (highs.clearSolver(), highs.run()))
    np.testing.assert_allclose(ours["value"], highs.getObjectiveValue(), rtol=1e-6)
    return ours | {"HiGHS": seconds}


def one_plan(periods: str, capacities: str) -> dict[str, float]:
    """The answer is checked by its own primal and dual feasibility, and their gap."""
    lp = production_plan(int(periods), capacities)
    figures, result = measured(lambda: jaxipm.linprog(**lp))
    x, y, z = map(np.asarray, (result.x, result.eqlin.marginals, result.ineqlin.marginals))
    reduced = lp["c"] - lp["A_eq"].T @ y - lp["A_ub"].T @ z
    rows = lp["A_ub"] @ x - lp["b_ub"], np.abs(lp["A_eq"] @ x - lp["b_eq"])
    flaws = -x, z, *rows, -reduced / lp["c"]
    np.testing.assert_array_less(np.concatenate(flaws), 1e-6)
    np.testing.assert_allclose(lp["c"] @ x, lp["b_eq"] @ y + lp["b_ub"] @ z, rtol=1e-6)
    return figures


def one_refusal(rows: str) -> dict[str, Any]:
    """Four entries in each column, in random rows."""
    m = int(rows)
    places = np.random.default_rng(0).integers(m, size=8 * m), np.repeat(np.arange(2 * m), 4)
    A, start = scipy.sparse.csr_array((np.ones(8 * m), places)), time.process_time()
    try:
        jaxipm.solve(A, np.ones(m), np.ones(2 * m))
    except MemoryError as error:
        seconds = time.process_time() - start
        return {"seconds": seconds, "memory": peak_gigabytes(), "message": str(error)}
    raise SystemExit("the pattern was not refused")


def in_a_process(function: Callable[..., Any], *arguments: object) -> Any:
    command = [
        sys.executable,
        "-m",
        "benchmarks.timings.large",
        function.__name__,
        *map(str, arguments),
    ]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def cells(run: dict[str, float]) -> list[object]:
    rounded = f"{1e3 * run['seconds']:,.0f}", f"{run['first']:.1f}", f"{run['memory']:.2f}"
    return [run["iterations"], *rounded]


def main() -> None:
    columns = "iterations", "solve, ms", "first call, s", "peak memory, GB"
    header("file", *columns, "HiGHS, ms", "time over HiGHS's")
    ratios = []
    for file in sorted(FOLDER.glob("*.mps.gz")):
        run = in_a_process(one_file, file)
        ratios.append(run["seconds"] / run["HiGHS"])
        name = file.name.removesuffix(".mps.gz")
        row([name, *cells(run), f"{1e3 * run['HiGHS']:,.0f}", f"{ratios[-1]:.2f}"])
    print(f"\nThe median is {np.median(ratios):.2f}.\n")

    header("production plan", *columns)
    for capacities in ("given", "chosen"):
        short, long = (in_a_process(one_plan, periods, capacities) for periods in PERIODS)
        for periods, run in zip(PERIODS, (short, long), strict=True):
            row([f"{periods * (PRODUCTS + MACHINES):,} rows, capacities {capacities}", *cells(run)])
        growth = (long[key] / short[key] for key in ("iterations", "seconds", "first", "memory"))
        row(["ratio", *(f"{ratio:.1f}" for ratio in growth)])

    print()
    header("random rows", "refused after, s", "peak memory, GB", "message")
    for rows in RANDOM_ROWS:
        run = in_a_process(one_refusal, rows)
        row([f"{rows:,}", f"{run['seconds']:.1f}", f"{run['memory']:.2f}", run["message"]])


if __name__ == "__main__":
    if sys.argv[1:]:
        parts = {part.__name__: part for part in (one_file, one_plan, one_refusal)}
        print(json.dumps(parts[sys.argv[1]](*sys.argv[2:])))
    else:
        main()
