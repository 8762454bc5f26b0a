"""Compare the emulated CUDA kernel with the CPU kernel, or run a script or the tests on it.

python -m tests.cuda.emulator                       the hard cases and random problems
python -m tests.cuda.emulator script.py ...
python -m tests.cuda.emulator pytest tests/ipm ...
"""

import argparse
import math
import runpy
import sys
from collections.abc import Sequence

import jax
import numpy as np

import jaxipm
from benchmarks.support.hard_cases import HARD_CASES, arguments
from benchmarks.support.measure import header, row
from benchmarks.support.trials import ACCURACY
from tests.cuda.emulator.backend import Emulator
from tests.cuda.emulator.comparison import FAMILIES, compare, random_problems

COUNT = 2000
COLUMNS = "problems", "solved", "threads", "other status", "other nit", "value", "gradient"


def hard_cases(emulator: Emulator, dtype: str) -> bool:
    """Each in its own shape, and so with a kernel of its own."""
    cases = [case for case in HARD_CASES if dtype == "float64" or case["float32"]]
    missed = []
    for case in cases:
        with jax.enable_x64(dtype == "float64"), emulator.solving():
            result = jaxipm.linprog(**arguments(case), backend="fused")
        near = case["status"] or np.isclose(result.fun, case["objective"], *[ACCURACY[dtype]] * 2)
        missed += [] if result.status == case["status"] and near else [case["name"]]
    print(f"{len(cases) - len(missed)} of {len(cases)} hard cases are right. Missed: {missed}\n")
    return bool(missed)


def random_ones(emulator: Emulator, dtype: str, options: argparse.Namespace) -> bool:
    header(dtype, *COLUMNS, "degenerate", "tied")
    failed = False
    for family in options.families:
        count = math.ceil(options.count * FAMILIES[family][1])
        found = compare(emulator, random_problems(family, count, options.seed), dtype)
        launch = emulator.stand_in.launches[-1]
        threads = launch.threads if launch.shared_bytes else 1
        counts = count, found.statuses[0], threads, found.other_status, found.other_nit
        errors = (f"{error:.0e}" for error in (found.value_error, found.gradient_error))
        row([family, *counts, *errors, found.degenerate, found.tied])
        failed |= not found.agrees
    print()
    return failed


def main(words: Sequence[str]) -> bool:
    emulator = Emulator()
    if words and not words[0].startswith("-"):
        sys.argv, run = (
            list(words),
            runpy.run_path if words[0].endswith(".py") else runpy.run_module,
        )
        try:
            with emulator.solving():
                run(words[0], run_name="__main__")
        finally:
            print(f"The emulator ran {len(emulator.stand_in.launches)} launches.")
        return False

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dtypes", nargs="+", choices=list(ACCURACY), default=["float64"])
    parser.add_argument("--families", nargs="+", choices=list(FAMILIES), help="and no hard cases")
    parser.add_argument("--count", type=int, default=COUNT, help="random problems in all")
    parser.add_argument("--seed", type=int, default=0)
    options, failed = parser.parse_args(words), False
    everything, options.families = not options.families, options.families or list(FAMILIES)
    for dtype in options.dtypes:
        failed |= random_ones(emulator, dtype, options)
        failed |= everything and hard_cases(emulator, dtype)
    return failed


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
