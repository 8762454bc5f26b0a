"""Microseconds for each QP on the quadratic workloads, beside PIQP and DAQP.

A peer's time includes its Python call. PIQP gives the values that all answers are checked against,
at a tighter tolerance than it is timed with.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import daqp
import jax.numpy as jnp
import numpy as np
import piqp
import scipy.sparse

import jaxipm
from benchmarks.support.measure import header, race, row
from benchmarks.support.peers import Call, daqp_rows
from benchmarks.support.workloads import QUADRATIC_WORKLOADS
from benchmarks.timings.speed import right
from benchmarks.validation.scenarios import FOLDER, base_case, loads
from jaxipm._workloads import Workload

# Problems in PIQP's terms: what they all share, and what each changes.
Batch = tuple[dict[str, Any], list[dict[str, Any]]]


def by_piqp(batch: Batch, sparse: bool, tol: float | None = None) -> Call:
    """One solver, set up once and updated for each problem."""
    solver = piqp.SparseSolver() if sparse else piqp.DenseSolver()
    if tol:
        solver.settings.eps_abs = solver.settings.eps_rel = tol

    def converted(data: dict[str, Any]) -> dict[str, Any]:
        convert: Callable[[Any], Any] = scipy.sparse.csc_matrix if sparse else np.asfortranarray
        return {name: convert(part) if part.ndim == 2 else part for name, part in data.items()}

    shared, changes = converted(batch[0]), list(map(converted, batch[1]))
    solver.setup(**shared | changes[0])
    solver.settings.preconditioner_reuse_on_update = changes[0].keys() == {"b"}

    def value(change: dict[str, Any]) -> float:
        solver.update(**change)
        solved = solver.solve() == piqp.PIQP_SOLVED
        return solver.result.info.primal_obj if solved else np.nan

    return lambda: list(map(value, changes))


def by_daqp(w: Workload) -> Call:
    rows = list(map(partial(daqp_rows, w), w.A, w.b))
    hessians = w.P if np.ndim(w.P) else [w.P * np.eye(w.c.shape[-1])] * len(w.c)
    return lambda: [
        daqp.solve(*data, *own)[1] for *data, own in zip(hessians, w.c, rows, strict=True)
    ]


def dense(name: str) -> tuple[Call, Batch, dict[str, Call]]:
    w = QUADRATIC_WORKLOADS[name]()
    n = w.c.shape[-1]
    if w.tall:
        shared, fields = {"P": w.P * np.eye(n)}, {"c": w.c, "G": w.A, "h_u": w.b}
    else:
        shared, fields = {"x_l": np.zeros(n)}, {"P": w.P, "c": w.c, "A": w.A, "b": w.b}
    batch = shared, [{key: part[i] for key, part in fields.items()} for i in range(len(w.c))]
    peers = {"PIQP": by_piqp(batch, sparse=False), "DAQP": by_daqp(w)}
    return w.converted(jnp.asarray).solve, batch, peers


def power_flow() -> tuple[Call, Batch, dict[str, Call]]:
    """From a cold start, as PIQP has no other."""
    scan = loads(model := jaxipm.read(FOLDER / "opf73-quadratic.mps.gz"))
    shared = {"P": model.P, "c": model.c, "A": model.A, "x_l": model.lower, "x_u": model.upper}
    batch = shared, [{"b": b} for b in scan.values]
    return (
        partial(jaxipm.linprog, **base_case(model) | {"b_eq": scan.values}),
        batch,
        {"PIQP": by_piqp(batch, sparse=True)},
    )


def compare(name: str, ours: Call, batch: Batch, peers: dict[str, Call]) -> bool:
    """Print one row. Returns whether all of our answers were right."""
    expected = np.array(by_piqp(batch, sparse=True, tol=1e-10)())
    timings, solvable = race({"jaxipm": ours} | peers), ~np.isnan(expected)
    own = timings.pop("jaxipm")
    agrees = np.where(solvable, right(own.result.fun, expected), own.result.status == 2)
    cells = dict.fromkeys(("PIQP", "DAQP"), "")
    for peer, timing in timings.items():
        wrong = np.mean(solvable & ~right(timing.result, expected))
        cells[peer] = (
            f"{1e6 * timing.seconds / len(expected):,.1f} (**{timing.seconds / own.seconds:.1f}×**"
        )
        cells[peer] += f", {wrong:.0%} wrong)" if wrong else ")"
    micros = f"{1e6 * own.seconds / len(expected):,.1f}"
    counts = f"{own.result.nit.mean():.1f}", f"{agrees.sum()} of {len(agrees)}"
    row([name, micros, *cells.values(), *counts, f"{own.compiling:.1f}"])
    return bool(agrees.all())


def main() -> bool:
    header("workload", "jaxipm", "PIQP", "DAQP", "iterations", "right", "compile, s")
    passed = [compare(name, *dense(name)) for name in QUADRATIC_WORKLOADS]
    return not (compare("opf73", *power_flow()) and all(passed))


if __name__ == "__main__":
    raise SystemExit(main())
