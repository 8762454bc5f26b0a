"""The time of a first call and of a single LP, each measured in a fresh process."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.support.measure import header, row

SCRIPT = Path(__file__).resolve().with_name("first_call_probes.py")
CHECKOUT = SCRIPT.parents[2]
# Rows, columns and timed runs.
SINGLE_LPS = (8, 16, 200), (32, 64, 100), (128, 256, 20), (250, 500, 5), (500, 1000, 3)
FIRST_CALLS = "first_batch", "first_single", "first_training_step"
REPEATED_CALLS = ("repeated_tiny",), *(("repeated_single", *sizes) for sizes in SINGLE_LPS)
# The checkouts take turns, and each one's best round counts.
ROUNDS = 3
SHAPES = 500


def measure(checkout: Path, *probe: object, cache: str = "") -> dict[str, float]:
    """Run one of this checkout's probes on the jaxipm of the given one."""
    # With -P, the script's folder does not come before PYTHONPATH.
    command = [sys.executable, "-P", str(SCRIPT), *map(str, probe)]
    environment = os.environ | {"PYTHONPATH": str(checkout), "JAXIPM_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE)
    if done.returncode:
        raise SystemExit(f"{probe[0]} failed on {checkout} with status {done.returncode}")
    return json.loads(done.stdout)


def twice(checkout: Path, probe: str) -> dict[str, float]:
    """With an empty cache, and with what that has left in it."""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (measure(checkout, probe, cache=cache) for _ in range(2))
    name = next(iter(first))
    return {name: first[name], "the same in a second process, ms": second[name]} | first


def compare(checkouts: list[Path], measured: Callable[[Path], dict[str, float]]) -> None:
    rounds = [list(map(measured, checkouts)) for _ in range(ROUNDS)]
    for name in rounds[0][0]:
        ours, *theirs = (min(one[name] for one in own) for own in zip(*rounds, strict=True))
        row([name, *map(cell, [ours, *theirs, *(figure / ours for figure in theirs)])])


def cell(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", type=Path, metavar="PATH", help="another checkout of jaxipm to compare with"
    )
    parser.add_argument(
        "--shapes",
        type=int,
        nargs="?",
        const=SHAPES,
        metavar="N",
        help=f"also solve N shapes ({SHAPES} if omitted) in one process, for its memory on Linux",
    )
    arguments = parser.parse_args()
    other, shapes = arguments.against, arguments.shapes
    # Python would otherwise fall back on the installed jaxipm, and compare it with itself.
    if other and not (other / "jaxipm" / "__init__.py").is_file():
        parser.error(f"{other} is not a checkout of jaxipm")
    if shapes is not None and shapes < 1:
        parser.error("--shapes must be at least 1")

    print("In float64, from NumPy data, after the imports and the start of JAX's back end.\n")
    header("measurement", "this checkout", *([other.resolve().name, "ratio"] if other else []))
    checkouts = [CHECKOUT, other] if other else [CHECKOUT]
    for first in FIRST_CALLS:
        compare(checkouts, partial(twice, probe=first))
    for probe in REPEATED_CALLS:
        compare(checkouts, lambda checkout, probe=probe: measure(checkout, *probe))
    if shapes:
        for name, figure in measure(CHECKOUT, "many_shapes", shapes).items():
            row([name, cell(figure), *(["", ""] if other else [])])
    if other:
        print("\nA ratio is the other checkout's time over this one's.")


if __name__ == "__main__":
    main()
