"""Right, undecided and wrong answers on the hard families, for each back end and dtype."""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from benchmarks.support.families import FAMILIES, Batch, draw
from benchmarks.support.measure import header, row
from benchmarks.support.trials import COLUMNS, any_wrong, outcomes, parser_for, summary

COUNT = 100_000
# Each problem has its own dense matrices, of about 25 kB.
LARGEST_BATCH = 2000


def score(batch: Batch, backend: str, dtype: str) -> np.ndarray:
    """A row of `COLUMNS` for each member. No value need be surer than its rounded data make it."""
    value = batch.rounded_value if dtype == "float32" else batch.value
    return outcomes(
        batch.problems, backend, dtype, batch.status, value, np.abs(value - batch.value)
    )


def main(arguments: Sequence[str] = ()) -> bool:
    """Print the tables. Returns whether any answer was wrong."""
    counted = "LPs in all, rounded up so that the batches are of one size"
    options = parser_for(__doc__, FAMILIES, COUNT, counted).parse_args(arguments)
    each = math.ceil(options.count / len(options.families))
    batches = math.ceil(each / LARGEST_BATCH)
    size, setups = math.ceil(each / batches), list(product(options.backends, options.dtypes))
    scores, redrawn = defaultdict(list), 0
    for family, index in product(options.families, range(batches)):
        seed = options.seed, index
        call = f"draw({family!r}, {size}, {seed})"
        print(call, file=sys.stderr)
        batch = draw(family, size, seed)
        redrawn += batch.redrawn
        for setup in setups:
            scores[setup, family].append(scored := score(batch, *setup))
            if wrong := [i for i in range(size) if any_wrong(scored[i])]:
                print(f"  wrong with {', '.join(setup)}, first at {wrong[:10]}", file=sys.stderr)

    failed = False
    for setup in setups:
        header(", ".join(setup), *COLUMNS)
        table = {family: np.vstack(scores[setup, family]) for family in options.families}
        table["all"] = np.vstack(list(table.values()))
        for family, scored in table.items():
            row([family, *summary(scored)])
        print()
        failed |= any_wrong(table["all"])
    print(f"Redrawn, because HiGHS did not confirm the planted status: {redrawn:,}.")
    return failed


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
