"""The time of a warm solve over that of a cold one, and what a vertex costs."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.support.measure import checked, header, race, row
from benchmarks.support.peers import highs
from benchmarks.support.workloads import QUADRATIC_WORKLOADS, assignment
from jaxipm._workloads import WORKLOADS, Workload, grid

CHANGE = 0.01
WITH_TIES = {
    "grid5": partial(grid, 5, batch=1024),
    "grid12": partial(grid, 12, batch=256),
    "assign10": partial(assignment, 10, batch=512),
}


def changed(w: Workload, names: str, rng: np.random.Generator) -> Workload:
    """A network's A and b stay, since a change would make its redundant row inconsistent."""
    parts = {name: getattr(w, name) for name in ("c" if w.shared else names)}
    new = {name: part * rng.normal(1, CHANGE, part.shape) for name, part in parts.items()}
    return w._replace(**new).converted(jnp.asarray)


def warm_starts() -> None:
    times = "c and b changed", "A too", "another problem's start"
    header("workload", "cold, µs", *(f"{name}: time (by pivots)" for name in times))
    for name, make in (WORKLOADS | QUADRATIC_WORKLOADS).items():
        w, rng = make(seed=1), np.random.default_rng(2)
        start, near, further = w.solve(), changed(w, "cb", rng), changed(w, "cbA", rng)
        other = jax.tree.map(lambda leaf: jnp.roll(leaf, 1, axis=0), start)
        runs = [(near, None), (near, start), (further, start), (near, other)]
        calls = {i: partial(one.solve, warm_start=first) for i, (one, first) in enumerate(runs)}
        cold, *warm = timings = race(calls).values()
        for (problems, _), timing in zip(runs, timings, strict=True):
            checked(problems, timing.result)
        shares = [(t.seconds / cold.seconds, np.mean(t.result.nit <= 1)) for t in warm]
        cells = [f"{time:.2f}× ({pivots:.0%})" for time, pivots in shares]
        cells[1] *= not w.shared
        row([name, f"{1e6 * cold.seconds / len(w.c):,.1f}", *cells])


def vertices() -> None:
    header("costs from {1, 2, 3}", "fractional without", "furthest from whole", "time")
    for name, make in WITH_TIES.items():
        w = make()
        w = w._replace(c=np.random.default_rng(7).integers(1, 4, w.c.shape).astype(float))
        solve = w.converted(jnp.asarray).solve
        plain, exact = race({0: solve, 1: partial(solve, vertex=True)}, rounds=25).values()
        np.testing.assert_allclose(checked(w, exact.result).fun, highs.on_workload(w)(), rtol=1e-12)
        inside, off = (np.abs(t.result.x - t.result.x.round()).max(axis=-1) for t in (plain, exact))
        row(
            [
                name,
                f"{np.mean(inside > 0.01):.0%}",
                f"{off.max():.0e}",
                f"{exact.seconds / plain.seconds:.2f}×",
            ]
        )


if __name__ == "__main__":
    warm_starts()
    print()
    vertices()
