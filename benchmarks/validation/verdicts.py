"""Right, undecided and wrong answers on the hard cases and on 100,000 random LPs."""

import jax
import numpy as np

import jaxipm
from benchmarks.support.hard_cases import HARD_CASES, arguments
from benchmarks.support.measure import header, row
from benchmarks.support.oracle import dense, highs
from benchmarks.support.peers import clarabel, moreau
from benchmarks.support.random_lps import draw

COUNT = 100_000
ACCURACY = {"float64": 1e-6, "float32": 1e-3}
PEERS = {"Clarabel": clarabel.verdict, "Moreau": moreau.verdict}
COLUMNS = "right", "undecided", "wrong status", "inexact value"


def tally(
    name: str, found: object, expected: object, accuracy: float = ACCURACY["float64"]
) -> bool:
    """Print one row for pairs of status and value. Returns whether any was wrong."""
    status, value = np.array(found, float).T
    right_status, right_value = np.array(expected, float).T
    undecided = np.isin(status, (1, 4))
    wrong = ~undecided & (status != right_status)
    near = np.abs(value - right_value) <= accuracy * np.maximum(1, np.abs(right_value))
    inexact = (status == 0) & ~wrong & ~near
    counts = ~(undecided | wrong | inexact), undecided, wrong, inexact
    row([name, *(f"{count.sum():,}" for count in counts)])
    return bool((wrong | inexact).any())


def ours(problem: dict, dtype: str) -> np.ndarray:
    with jax.enable_x64(dtype == "float64"):
        result = jaxipm.linprog(**problem)
    return np.stack([result.status, result.fun], axis=-1)


def hard_cases() -> bool:
    header("hard cases", *COLUMNS)
    failed = False
    for dtype, accuracy in ACCURACY.items():
        cases = [case for case in HARD_CASES if dtype == "float64" or case["float32"]]
        found = [ours(arguments(case), dtype) for case in cases]
        expected = [(case["status"], case["objective"]) for case in cases]
        failed |= tally(f"jaxipm, {dtype}", found, expected, accuracy)
    expected = [(case["status"], case["objective"]) for case in HARD_CASES]
    for name, peer in ({"HiGHS": highs} | PEERS).items():
        tally(name, [peer(**dense(**arguments(case))) for case in HARD_CASES], expected)
    return failed


def random_lps() -> bool:
    problems = draw(COUNT)
    each = [{name: array[i] for name, array in problems.items()} for i in range(COUNT)]
    expected = [highs(**problem) for problem in each]
    header("random LPs, against HiGHS", *COLUMNS)
    failed = [tally(f"jaxipm, {t}", ours(problems, t), expected, ACCURACY[t]) for t in ACCURACY]
    for name, peer in PEERS.items():
        tally(name, [peer(**problem) for problem in each], expected)
    return any(failed)


if __name__ == "__main__":
    failures = [random_lps(), print(), hard_cases()]
    raise SystemExit(any(failures))
