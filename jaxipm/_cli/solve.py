"""`jaxipm solve`."""

import inspect
import re
import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import jax
from tqdm import tqdm

from jaxipm import directions
from jaxipm._cli import reports
from jaxipm._cli.exits import INPUT_ERRORS, Exit, complain, describe
from jaxipm._files.load import read
from jaxipm._ipm.full_step import FullStep
from jaxipm._ipm.method import Method
from jaxipm._ipm.predictor_corrector import PredictorCorrector

DIRECTIONS = ("power", "classical", "darvay", "square", "half_power", "peng")


def run(arguments: Namespace) -> Exit:
    options = {
        "method": _method(arguments),
        "tol": arguments.tol,
        "maxiter": arguments.maxiter,
        "vertex": arguments.vertex,
        "ranging": arguments.ranging,
        "history": arguments.log or arguments.plot is not None,
    }
    _check_outputs(arguments)
    outcomes, code = [], Exit.SOLVED
    # With disable=None the bar shows only on a terminal.
    hidden = len(arguments.files) == 1 or None
    for file in tqdm(arguments.files, unit="file", leave=False, disable=hidden):
        try:
            outcome = _solve(file, arguments.relax, options)
        except INPUT_ERRORS as error:
            with tqdm.external_write_mode():
                code = complain(error)
                if arguments.json and len(arguments.files) > 1:
                    print(reports.json_error(file, describe(error)))
            continue
        with tqdm.external_write_mode():
            if arguments.log:
                print(reports.log(outcome), file=sys.stderr)
            print(reports.as_json(outcome) if arguments.json else reports.summary(outcome))
        outcomes.append(outcome)
        code = max(code, Exit.SOLVED if outcome.result.success else Exit.NOT_SOLVED)

    if outcomes and arguments.csv:
        reports.write_csv(arguments.csv, outcomes)
    if outcomes and arguments.plot:
        reports.write_plot(arguments.plot, outcomes)
    return code


def _solve(file: Path, relax: bool, options: dict[str, Any]) -> reports.Outcome:
    start = time.perf_counter()
    model = read(file, relax=relax)
    try:
        result = model.solve(**options)
    except MemoryError as error:
        raise MemoryError(f"{file}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    finally:
        jax.clear_caches()  # Each file has its own program, and many would fill the memory.
    conflict = model.conflict(result) if options["vertex"] or options["ranging"] else []
    seconds = time.perf_counter() - start
    return reports.Outcome(file, model, jax.device_get(result), conflict, seconds)


def _method(arguments: Namespace) -> Method:
    chosen = {} if arguments.direction is None else {"direction": _direction(arguments.direction)}
    if arguments.method == "full-step":
        return FullStep(theta=arguments.theta, **chosen)
    if arguments.theta is not None:
        raise ValueError("--theta needs --method full-step")
    return PredictorCorrector(**chosen)


def _direction(text: str) -> directions.Direction:
    """From `power:2` or `power(2)`."""
    name, *parameters = re.split(r"[:(]", text.removesuffix(")").removesuffix("("))
    name = name.replace("-", "_")
    if name not in DIRECTIONS:
        raise ValueError(f"--direction must be one of {', '.join(DIRECTIONS)}, not {text!r}")
    make = getattr(directions, name)
    if len(parameters) != (wanted := len(inspect.signature(make).parameters)):
        raise ValueError(f"--direction must be written {name}{':Q' * wanted}, not {text!r}")
    try:
        return make(*map(float, parameters))
    except ValueError as error:
        raise ValueError(f"--direction {text}: {error}") from None


def _check_outputs(arguments: Namespace) -> None:
    """Fail before the work is done, and never write over an input."""
    taken = [file.resolve() for file in arguments.files]
    for option, path in (("--csv", arguments.csv), ("--plot", arguments.plot)):
        if path is None:
            continue
        if path.resolve() in taken or re.search(
            r"\.(mps|qps|lp)(\.(gz|bz2|xz|zst))?$", path.name.lower()
        ):
            raise ValueError(f"{option} {path} would overwrite a model or another output")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{option} {path} must name a file in a folder that exists")
        taken.append(path.resolve())
    if arguments.plot:
        reports.check_plot(arguments.plot)
