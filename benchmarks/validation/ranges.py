"""Check each end of each range by solving again with HiGHS, just inside it and just outside.

Inside, HiGHS must keep the optimal basis, and outside it must leave it.
"""

import sys
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import jax
import numpy as np

import jaxipm
from benchmarks.support import two_sided
from benchmarks.support.measure import header, row
from benchmarks.support.peers.highs import TIGHT, Highs, model
from benchmarks.support.trials import configured, parser_for

COUNT = 1_000
# Of the way from the present value to an end, and how far an infinite end is followed.
MARGIN, FAR = 1e-4, 1e3
COLUMNS = "problems", "finite ends", "infinite ends", "wrong"
FAMILIES = {"two_sided": (9, 7), "wide": (4, 12)}


def draw(family: str, count: int, seed: int) -> dict[str, np.ndarray]:
    """Bounded, and not degenerate, so that the optimal basis is unique."""
    problems = two_sided.draw(count, *FAMILIES[family], seed)
    problems["bounds"] = np.clip(problems["bounds"], -4, 5)
    return problems


def ends(lp: dict[str, np.ndarray], result: Any) -> Iterator[tuple[bool, bool]]:
    """For each end: whether it is finite, and whether HiGHS confirms it."""
    highs, A = Highs(**TIGHT), np.vstack([lp["A_ub"], lp["A_eq"]])
    lower, upper = (np.append(lp[name], lp["b_eq"]) for name in ("b_lb", "b_ub"))
    highs.load(model(lp["c"], A, lower, upper, *lp["bounds"].T)).run()
    rows, columns = (np.arange(size, dtype=np.int32) for size in A.shape)
    basis, equal = highs.getBasis(), lower == upper

    def places() -> list[Any]:
        """Whether each variable is basic, or else at which limit. An equality has only one."""
        now = highs.getBasis()
        sides = zip(now.row_status, equal, strict=True)
        return now.col_status + [side.name == "kBasic" if one else side for side, one in sides]

    before = places()

    def stays(c: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
        if (lower > upper).any():
            return False
        highs.changeColsCost(len(c), columns, c)
        highs.changeRowsBounds(len(rows), rows, lower, upper)
        highs.setBasis(basis)
        return highs.answer()[0] == 0 and places() == before

    marginals = np.append(result.ineqlin.marginals, result.eqlin.marginals)
    of_lower = (marginals > 0) | np.isinf(upper) & np.isfinite(lower)
    values = np.concatenate([lp["c"], np.where(of_lower, lower, upper)])

    def stays_at(k: int, value: float) -> bool:
        here, (n,) = np.arange(len(values)) == k, lp["c"].shape
        row = here[n:]
        moved = np.where(row & (of_lower | equal), value, lower), upper.copy()
        moved[1][row & (~of_lower | equal)] = value
        return stays(np.where(here[:n], value, lp["c"]), *moved)

    for k, pair in enumerate(np.concatenate(result.ranging)):
        for end, way in zip(pair, (-1, 1), strict=True):
            present = values[k] if np.isfinite(values[k]) else pair[0]
            if np.isinf(end):
                yield False, stays_at(k, np.clip(present, -FAR, FAR) + way * FAR)
            else:
                margin = MARGIN * max(abs(end), 1)
                inside = end - way * min(margin, (pair[1] - pair[0]) / 2)
                yield True, stays_at(k, inside) and not stays_at(k, end + way * margin)


def score(problems: dict[str, np.ndarray]) -> list[int]:
    """A row of `COLUMNS`."""
    results = jax.device_get(jaxipm.linprog(**problems, ranging=True))
    solved = np.flatnonzero(results.success)
    each = (jax.tree.map(lambda part, i=i: part[i], (problems, results)) for i in solved)
    finite, right = np.array([end for pair in each for end in ends(*pair)]).T
    return [len(solved), finite.sum(), (~finite).sum(), (~right).sum()]


def main(arguments: Sequence[str] = ()) -> bool:
    """Print the table, in float64. Returns whether any end is wrong."""
    options = parser_for(__doc__, FAMILIES, COUNT, "problems of each family").parse_args(arguments)
    header("family", *COLUMNS)
    wrong = 0
    for family, backend in product(options.families, options.backends):
        with configured(backend, "float64"):
            counts = score(draw(family, options.count, options.seed))
        row([f"{family}, {backend}", *(f"{count:,}" for count in counts)])
        wrong += counts[-1]
    return bool(wrong)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
