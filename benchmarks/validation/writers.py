"""Random models as HiGHS, PuLP, Pyomo and linopy write them, against each tool's own optimum.

Needs `pip install highspy pulp pyomo linopy`. The tools all solve with HiGHS, in memory.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import jax
import linopy
import numpy as np
import pandas
import pulp
import pyomo.environ as pyomo

import jaxipm
from benchmarks.support.measure import header, row
from benchmarks.support.peers.highs import Highs
from benchmarks.support.peers.highs import model as highs_model

NAMES = ["boxed", "free", "negative", "capped", "floored", "plain", "fixed", "unused"]
FORMATS = (".lp", ".mps")
ACCURACY = 1e-6


class Draw(NamedTuple):
    c: np.ndarray
    P: np.ndarray | None
    offset: float
    maximize: bool
    A: np.ndarray
    limits: list[tuple[float, float]]
    bounds: list[tuple[float, float]]


def draw(seed: int, quadratic: bool) -> Draw:
    """Every kind of bound and row. The two-sided rows have full rank, so an optimum exists."""
    rng, inf = np.random.default_rng(seed), np.inf
    bounds = [(-2, 5), (-inf, inf), (-inf, -1), (-inf, 4), (1, inf), (0, inf), (2, 2), (0, 1)]
    x = np.array([1, 0, -2, -1, 2, 1, 2, 0.5])
    used = np.arange(len(x)) < len(x) - 1
    widths = [(3, 3)] * 6 + [(inf, 1), (1, inf), (0, 0)]
    A = rng.normal(size=(len(widths), len(x))).round(2) * used
    middles = (A @ x).round(3).tolist()
    limits = [(at - down, at + up) for at, (down, up) in zip(middles, widths, strict=True)]
    maximize, root = bool(seed % 2), rng.integers(-2, 3, (2, len(x))) * used
    P = (-1.0 if maximize else 1.0) * root.T @ root if quadratic else None
    return Draw(rng.normal(size=len(x)).round(2) * used, P, 7.0, maximize, A, limits, bounds)


def by_highs(model: Draw, paths: list[Path]) -> float:
    lp = highs_model(model.c, model.A, *np.transpose(model.limits), *np.transpose(model.bounds))
    lp.col_names_, lp.offset_ = NAMES, model.offset
    lp.sense_ = highspy.ObjSense.kMaximize if model.maximize else highspy.ObjSense.kMinimize
    highs = Highs().load(lp, model.P)
    for path in paths:
        highs.writeModel(str(path))
    return highs.answer()[1]


def by_pulp(model: Draw, paths: list[Path]) -> float:
    """PuLP leaves the objective's constant out of its files, so this model has none."""
    problem = pulp.LpProblem("a_plan", pulp.LpMaximize if model.maximize else pulp.LpMinimize)
    x = [
        problem.add_variable(f"x ({name}, 1)", *map(_or_none, bounds))
        for name, bounds in zip(NAMES, model.bounds, strict=True)
    ]
    problem += _dot(model.c, x)
    for constraint in _one_sided(model, x):
        problem += constraint
    problem.writeLP(str(paths[0]))
    problem.writeMPS(str(paths[1]))
    problem.solve(pulp.HiGHS(msg=False))
    return problem.objective.value()


def by_pyomo(model: Draw, paths: list[Path]) -> float:
    problem = pyomo.ConcreteModel()
    problem.x = pyomo.Var(NAMES, bounds=dict(zip(NAMES, model.bounds, strict=True)))
    x = [problem.x[name] for name in NAMES]
    sense = pyomo.maximize if model.maximize else pyomo.minimize
    problem.cost = pyomo.Objective(expr=_objective(model, x) + model.offset, sense=sense)
    problem.rows = pyomo.ConstraintList()
    for entries, (lower, upper) in zip(model.A, model.limits, strict=True):
        problem.rows.add((_or_none(lower), _dot(entries, x), _or_none(upper)))
    for path in paths:
        problem.write(str(path), io_options={"symbolic_solver_labels": True})
    pyomo.SolverFactory("highs").solve(problem)
    return pyomo.value(problem.cost)


def by_linopy(model: Draw, paths: list[Path]) -> float:
    """linopy allows no constant in the objective."""
    problem = linopy.Model()
    bounds = pandas.DataFrame(model.bounds, pandas.Index(NAMES, name="item"))
    variables = problem.add_variables(bounds[0], bounds[1], name="x")
    x = [variables.sel(item=name, drop=True) for name in NAMES]
    problem.add_objective(_objective(model, x), sense="max" if model.maximize else "min")
    for constraint in _one_sided(model, x):
        problem.add_constraints(constraint)
    for path in paths:
        problem.to_file(path, explicit_coordinate_names=model.maximize)
    problem.solve("highs", io_api="direct", output_flag=False)
    return problem.objective.value


def _or_none(limit: float) -> float | None:
    return limit if np.isfinite(limit) else None


def _dot(values: np.ndarray, x: list[Any]) -> Any:
    first, *rest = (
        value * variable for value, variable in zip(values.tolist(), x, strict=True) if value
    )
    return sum(rest, first)


def _objective(model: Draw, x: list[Any]) -> Any:
    terms = [] if model.P is None else np.argwhere(model.P)
    return sum((float(model.P[i, j] / 2) * x[i] * x[j] for i, j in terms), _dot(model.c, x))


def _one_sided(model: Draw, x: list[Any]) -> list[Any]:
    constraints = []
    for entries, (lower, upper) in zip(model.A, model.limits, strict=True):
        if lower == upper:
            constraints.append(_dot(entries, x) == upper)
            continue
        constraints += [_dot(entries, x) >= lower] if np.isfinite(lower) else []
        constraints += [_dot(entries, x) <= upper] if np.isfinite(upper) else []
    return constraints


WRITERS: dict[str, Callable[[Draw, list[Path]], float]] = {
    "HiGHS": by_highs,
    "PuLP": by_pulp,
    "Pyomo": by_pyomo,
    "linopy": by_linopy,
}


def errors(tool: str, kind: str, seed: int, folder: Path) -> list[float]:
    """The relative error of the optimum, from the file of each format."""
    paths = [folder / f"{tool}-{kind}-{seed}{suffix}".lower() for suffix in FORMATS]
    expected = WRITERS[tool](draw(seed, quadratic=kind == "QP"), paths)
    results = [jaxipm.read(path).solve() for path in paths]
    found = np.array([result.fun if result.success else np.inf for result in results])
    return (abs(found - expected) / max(1, abs(expected))).tolist()


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10, help="models for each tool and kind")
    parser.add_argument("--kinds", nargs="+", choices=["LP", "QP"], default=["LP", "QP"])
    parser.add_argument("--keep", type=Path, help="a folder to leave the files in")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    failed, lines = False, []
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        for tool in WRITERS:
            for kind in arguments.kinds:
                if (tool, kind) == ("PuLP", "QP"):
                    continue
                found = np.array([errors(tool, kind, n, folder) for n in range(arguments.count)])
                right = (found <= ACCURACY).sum(axis=0)
                lines.append([f"{tool}, {kind}", len(found), *right, f"{found.max():.0e}"])
                failed |= bool(right.min() < len(found))
    header("written by", "models", *(f"right from {suffix}" for suffix in FORMATS), "largest error")
    for line in lines:
        row(line)
    return failed


if __name__ == "__main__":
    sys.exit(main())
