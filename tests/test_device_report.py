import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

from jaxipm._cli import main
from jaxipm._cli.device_report.cases import Case, Outcome, run
from jaxipm._cli.device_report.report import Row, Solver, fault_of
from jaxipm._cli.device_report.worker import Failure, isolated
from tests.optional import OPTIONAL


def test_the_quick_report_proves_both_back_ends_with_few_packages(tmp_path):
    """GPU images have little beside JAX, Optax, chex, SciPy and lazy-loader."""
    path, absent = tmp_path / "report.md", sorted(OPTIONAL)
    hiding = f"import sys; sys.modules |= dict.fromkeys({absent})"
    (tmp_path / "sitecustomize.py").write_text(hiding)
    ended = subprocess.run(
        [sys.executable, "-m", "jaxipm", "bench", "--report", path, "--quick"],
        env=os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert (ended.returncode, ended.stdout) == (0, path.read_text()), ended.stderr
    lines = [line for line in path.read_text().splitlines() if line.startswith("| s")]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    assert [row[2].split()[0] for row in rows[:2] + rows[-2:]] == ["fused", "fused", "xla", "xla"]
    for _, batch, _, milliseconds, *_, right, residual, _ in rows:
        assert right == batch
        assert 0 < float(residual) < 1e-7 < float(milliseconds)
    assert all(0 < float(row[-1]) < 1e-7 for row in rows[2:])


@pytest.mark.parametrize("case", [Case("solve", "qp", 5), Case("training step", "grid5", 5)])
def test_the_other_kinds_of_case(case):
    outcome = run(case, "fused", "float32")
    assert outcome.right == 5
    assert 0 < np.abs(outcome.values).max() < np.inf


def test_a_crash_an_error_or_a_hang_loses_only_its_own_call():
    die = partial(exec, "import os; os.kill(os.getpid(), 9)")
    calls = [partial(int, "1"), die, partial(int, "x"), partial(time.sleep, 99), os.getcwd]
    first, crash, error, hang, last = isolated(calls, {}, time.monotonic() + 300, limit=3)
    assert (first, last) == (1, os.getcwd())
    assert "Killed" in crash.reason
    assert "ValueError: invalid literal" in error.reason
    assert "stopped after 3 s" in hang.reason
    assert [late.out_of_time for late in isolated(calls, {}, time.monotonic(), 1)] == [True] * 5


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (Outcome(1, 1, np.array([1, np.inf, np.nan]), right=3), None),
        (Outcome(1, 1, np.array([1, np.inf, np.nan]), right=2), "only 2 are right"),
        (Outcome(1, 1, np.array([1.001, np.inf, np.nan]), right=3), "differs"),
        (Outcome(1, 1, np.array([1, -np.inf, np.nan]), right=3), "differs"),
        (Outcome(1, 1, np.array([np.nan, np.inf, np.nan]), right=3), "differs"),
        (Outcome(1, 1, np.ones(3), right=1, undecided=np.arange(3) > 0), "2 have no verdict"),
        (Failure("it crashed"), "it crashed"),
    ],
)
def test_a_wrong_answer_is_a_fault(outcome, words):
    baseline = Outcome(1, 1, np.array([1, np.inf, np.nan]), right=3)
    row = Row(Case("solve", "tiny", 3), Solver("xla", "", {}, 1), outcome, baseline)
    fault = fault_of(row, "float64")
    assert fault is None if words is None else words in fault


def test_a_rare_undecided_problem_is_no_fault_in_float32_alone():
    first = np.arange(1000) == 0
    baseline, outcome = (
        Outcome(1, 1, np.ones(1000), 1000),
        Outcome(1, 1, 1.0 + first, 999, 0, first),
    )
    row = Row(Case("solve", "tiny", 1000), Solver("xla", "", {}, 1), outcome, baseline)
    assert (fault_of(row, "float32"), bool(fault_of(row, "float64"))) == (None, True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [("--quick", "goes with"), ("tiny --report", "its own"), ("--report no/such", "no/such")],
)
def test_bad_options_are_named(arguments, words, capsys):
    assert main(["bench", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
