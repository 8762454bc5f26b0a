"""Run each solver on its cases, compare it with the CPU's kernel, and write the table."""

import importlib.metadata
import importlib.util
import platform
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

import jaxipm
from jaxipm._cli import tables
from jaxipm._cli.device_report.cases import Case, Outcome, run
from jaxipm._cli.device_report.worker import Failure, isolated
from jaxipm._machine import cores

TOTAL_SECONDS, CASE_SECONDS = 285, 90
# The largest difference from the baseline, as a share of its largest finite value.
MOST_DIFFERENCE = {"float32": 1e-2, "float64": 1e-5}
# The share of a batch that may end with no verdict. None may get a wrong one.
MOST_UNDECIDED = {"float32": 1e-2, "float64": 1e-4}

# What matters most comes first, in case time runs out.
CASES = [
    Case("solve", "small", 256),
    Case("statuses", "small", 256),
    Case("solve", "small", 65_536),
    Case("training step", "grid5", 256),
    Case("solve", "small", 4096),
    Case("solve", "qp", 256),
]
TORCH_CASE = Case("PyTorch step", "grid5", 256)
QUICK_CASES = [Case("solve", "tiny", 24), Case("statuses", "tiny", 24)]

# A process may claim what it needs of a GPU's memory, and no more.
ON_DEVICE = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "OPENBLAS_NUM_THREADS": "1"}
ON_CPU = ON_DEVICE | {"JAX_PLATFORMS": "cpu"}
TIMES = "ms", "us/LP", "times the baseline", "first call, s"
CHECKS = "right", "worst KKT residual", "difference"


class Solver(NamedTuple):
    backend: str
    label: str
    environment: dict[str, str]
    share: int  # Of the time. What it leaves goes to those after it.


class Row(NamedTuple):
    case: Case
    solver: Solver
    outcome: Outcome | Failure
    baseline: Outcome | Failure


def write_report(write: tables.Write, float32: bool, quick: bool) -> bool:
    """Returns whether both back ends passed every case."""
    deadline = time.monotonic() + TOTAL_SECONDS
    write(f"# jaxipm {jaxipm.__version__} on {platform.system()} {platform.machine()}\n")
    # This process never opens the device, because a TPU serves only one.
    (device,) = isolated([describe_device], ON_DEVICE, deadline, CASE_SECONDS)
    if isinstance(device, Failure):
        write(f"JAX could not open a device:\n\n{_indented(device.reason)}")
        return False
    where, description = device
    dtype = "float32" if float32 or where == "tpu" else "float64"
    solvers, cases = _solvers(where), QUICK_CASES if quick else CASES + [TORCH_CASE] * _has_torch()
    packages = ["jax", "jaxlib", "llvmlite", *["torch"] * _has_torch()]
    versions = ", ".join(f"{name} {_version(name)}" for name in packages)
    write(f"- Device: {description}\n- Python {platform.python_version()}, {versions}")
    write(f"- Data in {dtype}. The baseline is {solvers[0].label}.\n")
    tables.header("case", "batch", "solver", *TIMES, *CHECKS, write=write)

    faults = []
    for row in _rows(solvers, cases, dtype, deadline):
        tables.row(_cells(row), write)
        if fault := fault_of(row, dtype):
            faults.append((row, fault))
    for (case, solver, *_), fault in faults:
        write(f"\n{solver.label}, {case.kind}, {case.workload}, {case.batch:,}:\n")
        write(_indented(fault))
    write(f"\n{'Not passed' if faults else 'Passed'}.")
    return not faults


def describe_device() -> tuple[str, str]:
    device = jax.local_devices()[0]
    driver = " ".join(device.client.platform_version.split())
    return device.platform, f"{device.device_kind} ({driver})"


def fault_of(row: Row, dtype: str) -> str | None:
    case, _, outcome, _ = row
    if isinstance(outcome, Failure):
        return outcome.reason
    undecided = int(np.sum(outcome.undecided))
    if outcome.right != case.batch - undecided or undecided > MOST_UNDECIDED[dtype] * case.batch:
        return f"only {outcome.right:,} are right, and {undecided:,} have no verdict"
    differences = _differences(row)
    if differences is not None and differences.max() > MOST_DIFFERENCE[dtype]:
        return f"it differs from the baseline by {differences.max():.1e}"
    return None


def _solvers(where: str) -> list[Solver]:
    return [
        Solver("fused", f"fused on {cores()} CPU cores", ON_CPU, 2),
        *[Solver("fused", "fused on gpu", ON_DEVICE, 3)] * (where == "gpu"),
        Solver("xla", f"xla on {where}", ON_DEVICE, 8),
    ]


def _has_torch() -> bool:
    return importlib.util.find_spec("torch") is not None


def _rows(solvers: list[Solver], cases: list[Case], dtype: str, deadline: float) -> Iterator[Row]:
    baseline: dict[Case, Outcome | Failure] = {}
    for index, solver in enumerate(solvers):
        now, share = time.monotonic(), solver.share / sum(s.share for s in solvers[index:])
        calls = [partial(run, case, solver.backend, dtype) for case in cases]
        outcomes = isolated(calls, solver.environment, now + share * (deadline - now), CASE_SECONDS)
        for case, outcome in zip(cases, outcomes, strict=True):
            yield Row(case, solver, outcome, baseline.setdefault(case, outcome))


def _differences(row: Row) -> np.ndarray | None:
    """An infinity or a NaN must be the baseline's too. Undecided problems are left out."""
    if isinstance(row.outcome, Failure) or isinstance(row.baseline, Failure):
        return None
    found, expected = row.outcome.values, row.baseline.values
    size = np.abs(expected[np.isfinite(expected)]).max(initial=np.finfo(float).tiny)
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    with np.errstate(invalid="ignore", over="ignore"):
        differences = np.nan_to_num(np.abs(found - expected) / size, nan=np.inf, posinf=np.inf)
    return np.where(same | row.outcome.undecided | row.baseline.undecided, 0, differences)


def _cells(row: Row) -> list[str]:
    case, solver, outcome, baseline = row
    names = [f"{case.kind}, {case.workload}", f"{case.batch:,}", solver.label]
    if isinstance(outcome, Failure):
        return [*names, "no time" if outcome.out_of_time else "failed", *[""] * 6]
    differences = _differences(row)
    figures = [
        (1e3 * outcome.seconds, ",.2f"),
        (1e6 * outcome.seconds / case.batch, ",.2f"),
        (None if isinstance(baseline, Failure) else baseline.seconds / outcome.seconds, ",.3g"),
        (outcome.first_call, ".1f"),
        (outcome.right, ","),
        (outcome.residual, ".1e"),
        (None if differences is None or outcome is baseline else differences.max(), ".1e"),
    ]
    return names + ["" if figure is None else format(figure, form) for figure, form in figures]


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _indented(text: str) -> str:
    """As a Markdown code block, so that an error message stays text."""
    return "\n".join(f"    {line}" for line in text.splitlines())
