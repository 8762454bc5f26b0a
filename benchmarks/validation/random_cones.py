"""Verdicts and values on random cone programs, against Clarabel, and again in mixed units."""

import math
import sys
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

import jaxipm
from benchmarks.support.cone_oracle import Verdict, verdict
from benchmarks.support.measure import header, row
from benchmarks.support.random_cones import FAMILIES, Draw, in_mixed_units
from benchmarks.support.trials import COLUMNS, any_wrong, outcomes, parser_for, summary

COUNT = 20_000
MOST_UNDECIDED = 0.005


def verdicts(problems: Draw) -> Verdict:
    """With an array in each field."""
    data, sizes = arguments(problems, sparse=False), problems["soc_sizes"]
    each = (
        {name: part[i] for name, part in data.items() if name != "soc_sizes"}
        for i in range(len(data["c"]))
    )
    return Verdict(
        *map(np.array, zip(*(verdict(**one, soc_sizes=sizes) for one in each), strict=True))
    )


def arguments(problems: Draw, sparse: bool) -> dict[str, Any]:
    """Of `linprog`."""
    given = {name: part for name, part in problems.items() if name != "R"}
    if "R" in problems:
        given["P"] = problems["R"] @ problems["R"].mT
    for name in ("A_ub", "A_eq", "A_soc") if sparse else ():
        pattern = (given[name] != 0).any(axis=0)
        values = given[name][:, pattern]
        given[name] = jaxipm.SparseMatrix(values, *np.nonzero(pattern), pattern.shape)
    return given


def scored(family: str, problems: Draw, right: Verdict, seed: Any, *setup: str) -> np.ndarray:
    """Every other problem is solved in mixed units."""
    changed, factors = in_mixed_units(problems, seed)
    odd = np.arange(len(factors)) % 2 == 1
    for name in problems.keys() - {"soc_sizes"}:
        changed[name][~odd] = problems[name][~odd]
    given, factors = arguments(changed, family == "sparse"), np.where(odd, factors, 1)
    return outcomes(given, *setup, right.status, factors * right.value, factors * right.allowance)


def main(words: Sequence[str] = ()) -> bool:
    options = parser_for(__doc__, FAMILIES, COUNT, "programs in all").parse_args(words)
    size, failed = math.ceil(options.count / len(options.families)), False
    drawn = {family: FAMILIES[family](size, options.seed) for family in options.families}
    right = {family: verdicts(problems) for family, problems in drawn.items()}
    status, _, _, ill_posed = map(np.concatenate, zip(*right.values(), strict=True))
    solvable, _, infeasible, unbounded = np.bincount(status, minlength=4)
    print(f"{solvable:,} have an optimum, {infeasible:,} are infeasible, {unbounded:,} unbounded.")
    print(f"{ill_posed.sum():,} have no solution or certificate of moderate size.\n")
    for setup in product(options.backends, options.dtypes):
        header(", ".join(setup), *COLUMNS)
        table = {
            name: scored(name, drawn[name], right[name], options.seed, *setup) for name in drawn
        }
        table["all"] = total = np.concatenate(list(table.values()))
        for name, scores in table.items():
            row([name, *summary(scores)])
        print()
        # Without multipliers, a violation of `tol` can gain its root in the value.
        failed |= total[:, 2].any() or any_wrong(total[~ill_posed])
        failed |= total[:, 1].mean() > MOST_UNDECIDED
    return bool(failed)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
