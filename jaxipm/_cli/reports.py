"""What `jaxipm solve` prints and writes."""

import csv
import importlib
import io
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxipm._api.results import LinprogResult
from jaxipm._extras import require
from jaxipm._files.model import Limit, Model
from jaxipm._status import Status, label

PLOT_FORMATS = (".png", ".svg", ".pdf")
LOG_COLUMNS = ("mu", "primal", "dual", "gap", "step", "proximity")
RANGING_COLUMNS = ("value", "dual", "from", "to")

# What a spreadsheet would read as a formula, a number, a truth value or a date. A path is none.
NOT_PLAIN_TEXT = re.compile(
    r"(?!\.{0,2}/[a-z])[\W\d]|(true|false)$|"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]?\d+$",
    re.IGNORECASE,
)


class Outcome(NamedTuple):
    file: Path
    model: Model
    result: LinprogResult
    conflict: list[Limit]
    seconds: float

    @property
    def fault(self) -> str | None:
        """Why the status is 5. The reader has refused every other kind of invalid input."""
        if self.result.status != Status.INVALID_INPUT or self.model.P is None:
            return None
        return f"the quadratic objective is not {'concave' if self.model.maximize else 'convex'}"

    @property
    def reduced_costs(self) -> Any:
        return self.result.lower.marginals + self.result.upper.marginals

    @property
    def entries(self) -> Iterator[tuple[str, str, Any, Any, Sequence[Any]]]:
        """The kind, name, value and dual of each column and row, and any range's two ends."""
        _, model, result, *_ = self
        of_costs, of_limits = (result.ranging or [itertools.repeat(())] * 2)[:2]
        for kind, *parts in (
            ("column", model.column_names, result.x, self.reduced_costs, of_costs),
            ("row", model.row_names, model.A @ result.x, result.ineqlin.marginals, of_limits),
        ):
            yield from zip(itertools.repeat(kind), *parts)


def summary(outcome: Outcome) -> str:
    file, _, result, conflict, seconds = outcome
    parts = [label(int(result.status))]
    if outcome.fault:
        parts.append(outcome.fault)
    if math.isfinite(value := float(result.fun)):
        digits = f"{value:.6f}" if 1 <= abs(value) < 1e9 else f"{value:.7g}"
        parts.append(f"{'objective' if result.success else 'best so far'} {digits}")
    lines = [f"{file}: {', '.join(parts)}, {result.nit} iterations, {seconds:.1f} s"]
    if conflict:
        lines += ["These cannot all hold:", *(f"  {limit}" for limit in conflict)]
    if result.ranging and result.success:
        lines.append(" " * 6 + "".join(f"{name:>14}" for name in RANGING_COLUMNS))
        for kind, name, value, dual, ends in outcome.entries:
            lines.append(
                f"{kind:6}{''.join(f'{one:14.7g}' for one in (value, dual, *ends))}  {name}"
            )
    return "\n".join(lines)


def log(outcome: Outcome) -> str:
    lines = [str(outcome.file), "iteration" + "".join(f"{name:>11}" for name in LOG_COLUMNS)]
    for step in range(outcome.result.nit):
        values = (getattr(outcome.result.history, name)[step] for name in LOG_COLUMNS)
        lines.append(f"{step + 1:9}" + "".join(f"{value:11.2e}" for value in values))
    return "\n".join(lines)


def as_json(outcome: Outcome) -> str:
    file, model, result, conflict, _ = outcome

    def named(names: Iterable[str], values: Iterable[Any]) -> dict[str, float | None]:
        return dict(zip(names, map(_finite, values), strict=True))

    def ranges(names: Iterable[str], ends: Iterable[Any]) -> dict[str, list[float | None]]:
        return {name: list(map(_finite, pair)) for name, pair in zip(names, ends, strict=True)}

    asked: dict[str, Any] = {"conflict": [one._asdict() for one in conflict]} if conflict else {}
    if result.ranging:
        asked["cost_ranges"] = ranges(model.column_names, result.ranging.c)
        asked["limit_ranges"] = ranges(model.row_names, result.ranging.b_ub)
    return json.dumps(
        {
            "file": str(file),
            "status": int(result.status),
            "message": f"Invalid input: {outcome.fault}." if outcome.fault else result.message,
            "objective": _finite(result.fun),
            "iterations": int(result.nit),
            "residuals": named(result.residuals._fields, result.residuals),
            "x": named(model.column_names, result.x),
            "reduced_costs": named(model.column_names, outcome.reduced_costs),
            "duals": named(model.row_names, result.ineqlin.marginals),
            **asked,
        }
    )


def json_error(file: Path, message: str) -> str:
    return json.dumps({"file": str(file), "error": message})


def write_csv(path: Path, outcomes: list[Outcome]) -> None:
    table = io.StringIO()
    writer = csv.writer(table)
    numbers = RANGING_COLUMNS if outcomes[0].result.ranging else RANGING_COLUMNS[:2]
    writer.writerow(["file", "status", "kind", "name", *numbers])
    for outcome in outcomes:
        writer.writerows(_csv_rows(outcome))
    text = table.getvalue()
    # Without a byte-order mark, Excel garbles accents.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in PLOT_FORMATS:
        raise ValueError(f"--plot {path} must end in one of {', '.join(PLOT_FORMATS)}")
    require("matplotlib", "plot")


def write_plot(path: Path, outcomes: list[Outcome]) -> None:
    across = math.ceil(math.sqrt(len(outcomes)))
    down = math.ceil(len(outcomes) / across)
    make_figure = require("matplotlib.figure", "plot").Figure
    figure = make_figure(figsize=(6 * across, 4 * down), layout="constrained")
    for place, outcome in enumerate(outcomes, start=1):
        ax = figure.add_subplot(down, across, place)
        importlib.import_module("jaxipm.plot").convergence(outcome.result, ax)
        ax.set_title(f"{outcome.file.name}: {label(int(outcome.result.status))}", parse_math=False)
    figure.savefig(path)


def _csv_rows(outcome: Outcome) -> Iterator[list[Any]]:
    file, model, result, *_ = outcome
    start = [_as_text(str(file)), label(int(result.status))]
    blanks = [None] * (3 if result.ranging else 1)
    yield [*start, "objective", _as_text(model.name), _finite(result.fun), *blanks]
    for kind, name, value, dual, ends in outcome.entries:
        yield [*start, kind, _as_text(name), *map(_finite, (value, dual, *ends))]


def _as_text(name: str) -> str:
    return f"'{name}" if NOT_PLAIN_TEXT.match(name) else name


def _finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
