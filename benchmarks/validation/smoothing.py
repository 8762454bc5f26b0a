"""Smoothed LPs with forced variables: the share solved and the gradient's error, over mu."""

import sys
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import jax
import numpy as np
from numpy.random import Generator

import jaxipm
from benchmarks.support.barrier import Polytope
from benchmarks.support.measure import header, row
from benchmarks.support.trials import cast, configured, parser_for

COUNT = 64
# mu over the costs' size, falling, so that each centre starts the search for the next.
RATIOS = 10.0 ** np.arange(3, -7, -1)
SHARED = "A_eq"
ALLOWED_ERROR = 0.05

Constraints = dict[str, np.ndarray]


class Batch(NamedTuple):
    """Problems whose data are exact in float32, so that one reference serves both dtypes."""

    # Arguments of `linprog`. All but `A_eq` have a batch axis.
    constraints: Constraints
    # The costs, and the weights of the loss wᵀx: (count, n).
    c: np.ndarray
    w: np.ndarray
    # (len(RATIOS), count).
    mu: np.ndarray


def _marginals(rows: int, columns: int) -> np.ndarray:
    return np.vstack([np.repeat(np.eye(rows), columns, axis=1), np.tile(np.eye(columns), rows)])


def _box(lower: np.ndarray | float, upper: np.ndarray) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(lower, upper)).astype(float)


def paths(rng: Generator) -> Constraints:
    """A 5×5 grid with arcs right and down. Those beyond the target lead nowhere."""
    arcs = [(i, i + 1) for i in range(25) if (i + 1) % 5] + [(i, i + 5) for i in range(20)]
    (tails, heads), nodes = np.transpose(arcs), np.eye(25)
    # Off the first row and column there is a choice of path, and short of the corner a dead end.
    target = rng.choice([node for node in range(6, 24) if node % 5])
    return {
        "A_eq": nodes[:, tails] - nodes[:, heads],
        "b_eq": nodes[0] - nodes[target],
        "bounds": _box(0, np.full(40, rng.choice([1, np.inf]))),
    }


def matchings_by_bounds(rng: Generator) -> Constraints:
    """A 6×6 assignment in which banned pairs have an upper bound of zero."""
    allowed, order = rng.random((6, 6)) < rng.uniform(0.2, 0.7), rng.permutation(6)
    # Two matchings remain, and a pair that is in neither is banned.
    allowed[np.arange(6), order] = allowed[[0, 1], order[[1, 0]]] = True
    allowed[2, order[3]] = False
    return {"A_eq": _marginals(6, 6), "b_eq": np.ones(12), "bounds": _box(0, allowed.ravel())}


def matchings_by_structure(rng: Generator) -> Constraints:
    """An 8×8 assignment without variables for banned pairs.

    Workers can do the jobs of their own grade or below. Each grade has as many jobs as workers,
    so all pairs across grades are forced to zero, though no one constraint says so.
    """
    grade = np.repeat(np.arange(3), [1, 3, 4])
    A = _marginals(8, 8)[:, (grade[:, None] >= grade).ravel()]
    upper = np.full(A.shape[1], rng.choice([1, np.inf]))
    return {"A_eq": A, "b_eq": np.ones(16), "bounds": _box(0, upper)}


def transport(rng: Generator) -> Constraints:
    """Between two histograms of 256 samples, each with one to three of its 6 bins empty."""

    def histogram() -> np.ndarray:
        counts, used = np.zeros(6), rng.permutation(6)[: rng.integers(3, 6)]
        counts[used] = 1 + rng.multinomial(256 - len(used), rng.dirichlet(np.ones(len(used))))
        return counts / 256

    b = np.r_[histogram(), histogram()]
    return {"A_eq": _marginals(6, 6), "b_eq": b, "bounds": _box(0, np.full(36, np.inf))}


def knapsacks(rng: Generator) -> Constraints:
    """20 items. Bounds force one in and one out, and rows force two in and two out."""
    weights, items = rng.integers(1, 20, 20), rng.permutation(20)

    def among(start: int, stop: int) -> np.ndarray:
        return np.isin(np.arange(20), items[start:stop]).astype(float)

    capacity = weights @ among(0, 3) + round(rng.uniform(0.2, 0.6) * weights @ among(6, 20))
    return {
        "A_ub": np.stack([weights, -among(1, 3), among(3, 5)]),
        "b_ub": np.array([capacity, -2, 0]),
        "bounds": _box(among(0, 1), 1 - among(5, 6)),
    }


FAMILIES: dict[str, Callable[[Generator], Constraints]] = {
    family.__name__: family
    for family in (paths, matchings_by_bounds, matchings_by_structure, transport, knapsacks)
}


def draw(family: str, count: int, seed: int = 0) -> Batch:
    """Costs are U(0.1, 1.1) times a size from 0.01 to 100, and negative for knapsacks."""
    rng = np.random.default_rng([seed, *family.encode()])
    members = [FAMILIES[family](rng) for _ in range(count)]
    constraints = {
        name: part if name == SHARED else np.stack([member[name] for member in members])
        for name, part in members[0].items()
    }
    shape, size = constraints["bounds"].shape[:2], 10 ** rng.uniform(-2, 2, count)
    c = (-1 if family == "knapsacks" else 1) * size[:, None] * rng.uniform(0.1, 1.1, shape)
    data = c, rng.normal(size=shape), RATIOS[:, None] * size
    return Batch(constraints, *(part.astype(np.float32).astype(float) for part in data))


def reference(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The centres x and the gradients of wᵀx in c, each (len(RATIOS), count, n)."""
    x, gradients = np.empty((2, len(batch.mu), *batch.c.shape))
    for i, (c, w) in enumerate(zip(batch.c, batch.w, strict=True)):
        own = {name: a if name == SHARED else a[i] for name, a in batch.constraints.items()}
        polytope, centre = Polytope(**own), None
        for k, mu in enumerate(batch.mu[:, i]):
            centre = polytope.centre(c, mu, centre)
            x[k, i], gradients[k, i] = centre.x, polytope.gradient(c, mu, centre, w)
    return x, gradients


def score(
    batch: Batch, expected: np.ndarray, backend: str, dtype: str
) -> tuple[np.ndarray, np.ndarray]:
    """The statuses and the gradients' relative errors in the max-norm, each shaped as `mu`."""
    fixed, w = cast(batch.constraints | {"mu": batch.mu}, dtype), batch.w.astype(dtype)

    def loss(c: jax.Array) -> tuple[jax.Array, jax.Array]:
        result = jaxipm.linprog(c, **fixed)
        return (result.x * w).sum(), result.status

    costs = np.broadcast_to(batch.c, expected.shape).astype(dtype)
    with configured(backend, dtype):
        found, status = map(np.asarray, jax.grad(loss, has_aux=True)(costs))
    return status, np.abs(found - expected).max(axis=-1) / np.abs(expected).max(axis=-1)


def main(arguments: Sequence[str] = ()) -> bool:
    """Print the tables. Returns whether any problem was unsolved or had a wrong gradient."""
    counted = f"problems of each family, each solved at {len(RATIOS)} values of mu"
    options = parser_for(__doc__, FAMILIES, COUNT, counted).parse_args(arguments)
    batches = {family: draw(family, options.count, options.seed) for family in options.families}
    expected = {family: reference(batch)[1] for family, batch in batches.items()}
    failed = False
    for setup in product(options.backends, options.dtypes):
        columns = "solved", f"and within {ALLOWED_ERROR:.0%}", "median error", "worst error"
        header(", ".join(setup), "solves", *columns, "misses at mu / costs")
        for family, batch in batches.items():
            status, error = score(batch, expected[family], *setup)
            solved = status == 0
            good = solved & (error <= ALLOWED_ERROR)
            shares = (f"{mask.mean():.1%}" for mask in (solved, good))
            errors = (
                f"{f(error[solved]):.0e}" if solved.any() else "" for f in (np.median, np.max)
            )
            misses = " ".join(f"{ratio:g}" for ratio in RATIOS[~good.all(axis=1)])
            row([family, f"{status.size:,}", *shares, *errors, misses])
            failed |= not good.all()
        print()
    return failed


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
