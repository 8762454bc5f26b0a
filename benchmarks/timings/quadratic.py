"""Microseconds for each QP on the quadratic workloads, beside PIQP and DAQP.

A peer's time includes its Python call. PIQP gives the values that all answers are checked against,
at a tighter tolerance than it is timed with.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np

import jaxipm
from benchmarks.support.measure import header, race, row
from benchmarks.support.peers import Call, daqp, piqp
from benchmarks.support.workloads import QUADRATIC_WORKLOADS
from benchmarks.timings.speed import right
from benchmarks.validation.scenarios import FOLDER, base_case, loads

REFERENCE = {"sparse": True, "tol": 1e-10}


def dense(name: str) -> tuple[Call, Call, dict[str, Call]]:
    """Our call, the reference's and the peers'."""
    w = QUADRATIC_WORKLOADS[name]()
    peers = {"PIQP": piqp.on_workload(w, sparse=False), "DAQP": daqp.on_workload(w)}
    return w.converted(jnp.asarray).solve, piqp.on_workload(w, **REFERENCE), peers


def power_flow() -> tuple[Call, Call, dict[str, Call]]:
    """From a cold start, as PIQP has no other."""
    scan = loads(model := jaxipm.read(FOLDER / "opf73-quadratic.mps.gz"))
    shared = {"P": model.P, "c": model.c, "A": model.A, "x_l": model.lower, "x_u": model.upper}
    by_piqp = partial(piqp.in_turn, shared, [{"b": b} for b in scan.values])
    ours = partial(jaxipm.linprog, **base_case(model) | {"b_eq": scan.values})
    return ours, by_piqp(**REFERENCE), {"PIQP": by_piqp(sparse=True)}


def compare(name: str, ours: Call, reference: Call, peers: dict[str, Call]) -> bool:
    """Print one row. Returns whether all of our answers were right."""
    expected = np.array(reference())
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
