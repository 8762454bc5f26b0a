"""Options and scoring for the checks that run on each back end and in each dtype."""

import argparse
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxipm

BACKENDS = "fused", "xla"
ACCURACY = {"float64": 1e-6, "float32": 1e-3}
COLUMNS = "right", "undecided", "wrong status", "inexact value", "mean iterations"


def parser_for(
    description: str | None, families: Collection[str], count: int | None, counted: str
) -> argparse.ArgumentParser:
    def positive(text: str) -> int:
        if int(text) < 1:
            raise argparse.ArgumentTypeError("must be at least 1")
        return int(text)

    parser = argparse.ArgumentParser(description=description)
    for name, choices in {"backends": BACKENDS, "dtypes": ACCURACY, "families": families}.items():
        parser.add_argument(f"--{name}", nargs="+", choices=list(choices), default=list(choices))
    parser.add_argument("--count", type=positive, default=count, help=counted)
    parser.add_argument("--seed", type=int, default=0)
    return parser


@contextmanager
def configured(backend: str, dtype: str) -> Iterator[None]:
    """Select the back end, and set x64 as a user of this dtype has it."""
    with mock.patch.dict(os.environ, JAXIPM_BACKEND=backend), jax.enable_x64(dtype == "float64"):
        yield


def cast(problems: dict[str, Any], dtype: str) -> dict[str, Any]:
    """The cones' sizes stay as they are."""
    return jax.tree.map(lambda part: part if np.isscalar(part) else part.astype(dtype), problems)


def outcomes(
    problems: dict[str, Any],
    backend: str,
    dtype: str,
    status: np.ndarray,
    value: np.ndarray,
    allowance: np.ndarray | float = 0,
) -> np.ndarray:
    """Solve a batch whose right answers are known. Each problem gets a row of `COLUMNS`."""
    with configured(backend, dtype):
        result = jaxipm.linprog(**cast(problems, dtype))
    found, error = np.asarray(result.status), np.abs(np.asarray(result.fun, float) - value)
    undecided = np.isin(found, (1, 4))
    wrong = ~undecided & (found != status)
    near = error <= ACCURACY[dtype] * np.maximum(1, np.abs(value)) + allowance
    inexact = (found == 0) & ~wrong & ~near
    right = ~(undecided | wrong | inexact)
    return np.column_stack([right, undecided, wrong, inexact, result.nit])


def summary(scored: np.ndarray) -> list[str]:
    return [*(f"{count:,}" for count in scored[:, :-1].sum(axis=0)), f"{scored[:, -1].mean():.1f}"]


def any_wrong(scored: np.ndarray) -> bool:
    _, _, wrong, inexact, _ = scored.T
    return bool(wrong.any() or inexact.any())
