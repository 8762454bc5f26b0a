"""Solve each problem cold, and again from the solution of a changed problem. They must agree.

The change is to the costs, the limits, the bounds, the matrix or all four, by up to 30%.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import jax
import numpy as np

import jaxipm
from benchmarks.support import families, random_lps, two_sided
from benchmarks.support.measure import header, row
from benchmarks.support.trials import ACCURACY, cast, configured, parser_for
from benchmarks.support.workloads import assignment
from benchmarks.validation import random_qps
from jaxipm._workloads import Workload, grid

Problems = dict[str, Any]
COUNT = 5_000
COLUMNS = "pairs", "ended by pivots", "only cold undecided", "only warm undecided", "differ"
PARTS = ("c",), ("b_ub", "b_lb", "b_eq"), ("bounds",), ("A_ub", "A_eq")


def network(make: Callable[..., Workload], count: int, seed: int) -> Problems:
    """With tied costs, and capacities of which some are zero. The sparse matrix is shared."""
    w, rng = make(batch=count), np.random.default_rng(seed)
    upper = rng.choice([0, 0.5, 1, np.inf], w.c.shape, p=[0.1, 0.3, 0.3, 0.3])
    bounds = np.stack([np.zeros_like(upper), upper], axis=-1)
    return {"c": 1.0 * rng.integers(1, 4, w.c.shape), "A_eq": w.A, "b_eq": w.b, "bounds": bounds}


def hard(name: str, count: int, seed: int) -> Problems:
    """These take long to draw, so they are a tenth as many."""
    return families.draw(name, -(-count // 10), seed).problems


def quadratic(name: str, count: int, seed: int) -> Problems:
    problems, R = random_qps.FAMILIES[name](count, seed)
    return problems | {"P": R @ R.mT}


FAMILIES: dict[str, Callable[[int, int], Problems]] = {
    "integers": random_lps.draw,
    "two_sided": lambda count, seed: two_sided.draw(count, 9, 7, seed),
    "ridge": lambda count, seed: two_sided.draw(count, 9, 7, seed) | {"P": np.float64(0.5)},
    "grid5": partial(network, partial(grid, 5)),
    "grid9": partial(network, partial(grid, 9)),
    "assign6": partial(network, partial(assignment, 6)),
    **{name: partial(hard, name) for name in families.FAMILIES},
    **{f"qp_{name}": partial(quadratic, name) for name in random_qps.FAMILIES},
}


def changed(problems: Problems, seed: int) -> Problems:
    """A change of a third of the entries keeps many ties and much of the degeneracy."""
    rng, count, new = np.random.default_rng([seed, 3]), len(problems["c"]), dict(problems)
    kind, size = rng.integers(0, len(PARTS) + 1, count), rng.choice([1e-9, 1e-5, 0.01, 0.3], count)
    for number, names in enumerate(PARTS):
        share = np.where(np.isin(kind, (number, len(PARTS))), size, 0)
        for name in names:
            part = problems.get(name)
            if isinstance(part, np.ndarray) and part.ndim > 1:
                noise = rng.uniform(-1, 1, part.shape) * (rng.random(part.shape) < 1 / 3)
                new[name] = part * (1 + (share * noise.T).T)
    new["bounds"] = np.sort(new["bounds"], axis=-1)
    return new


def compare(old: Problems, new: Problems, dtype: str, **options: Any) -> np.ndarray:
    """A row of `COLUMNS` for each problem."""
    start, cold = (jaxipm.linprog(**cast(problems, dtype), **options) for problems in (old, new))
    warm = jaxipm.linprog(**cast(new, dtype), warm_start=start, **options)
    start, cold, warm = jax.device_get((start, cold, warm))
    first, second = (np.isin(result.status, (1, 4)) for result in (cold, warm))
    near = np.isclose(warm.fun, cold.fun, ACCURACY[dtype], ACCURACY[dtype])
    differ = ~first & ~second & ((warm.status != cold.status) | cold.success & ~near)
    pivots = start.success & (warm.nit <= 1) & ~second
    return np.column_stack([first | True, pivots, first & ~second, second & ~first, differ])


def score(family: str, count: int, seed: int, dtype: str) -> np.ndarray:
    """In half of the pairs, the changed problem is the start."""
    problems = FAMILIES[family](-(-count // 2), seed)
    near, other = changed(problems, seed), changed(problems, seed + 1)
    return np.vstack([compare(near, problems, dtype), compare(problems, other, dtype)])


def main(arguments: Sequence[str] = ()) -> bool:
    """Print the table. Returns whether any pair differs."""
    options = parser_for(__doc__, FAMILIES, COUNT, "pairs of each family").parse_args(arguments)
    header("family", *COLUMNS)
    total = np.zeros(len(COLUMNS), int)
    for family, backend, dtype in product(options.families, options.backends, options.dtypes):
        with configured(backend, dtype):
            counts = score(family, options.count, options.seed, dtype).sum(axis=0)
        row([f"{family}, {backend}, {dtype}", *(f"{count:,}" for count in counts)])
        total += counts
    row(["all", *(f"{count:,}" for count in total)])
    return bool(total[-1])


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
