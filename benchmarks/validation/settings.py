"""Remove each setting in turn, and see whether the standing problems and the tests miss it.

First each replacement of `removals` meets the problem sets alone. Those that are not missed then
meet them together, with larger sets and the tests. Whichever is missed there is put back.
"""

import argparse
import csv
import dataclasses
import functools
import runpy
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import hypothesis
import jax
import numpy as np
import pytest
import scipy.sparse

import jaxipm
from benchmarks.support import families, planted, random_lps, two_sided
from benchmarks.support.hard_cases import HARD_CASES, arguments
from benchmarks.support.measure import header, row
from benchmarks.support.oracle import highs
from benchmarks.support.trials import ACCURACY, cast, configured
from benchmarks.support.workloads import assignment
from benchmarks.validation import (
    maros_meszaros,
    netlib,
    random_qps,
    scenarios,
    smoothing,
    transformations,
)
from benchmarks.validation.removals import (
    AS_IN_FLOAT64,
    FIXED,
    Replacement,
    Switchboard,
    replacements,
)
from jaxipm._workloads import Workload, standard

ROOT = Path(__file__).resolve().parents[2]
# A set misses a setting if it takes this share more iterations without it.
SLOWER = 0.02
# In a set of no more problems than this, each one counts.
FEW = 100
# Once a removal has spoilt this many answers of one set, the remaining sets are left out.
ENOUGH = 20
# Each file is compiled anew, so these stand for the rest.
NETLIB = (
    "share1b forplan vtpbase brandy bore3d capri scfxm1 boeing1 etamacro scrs8 agg3 perold bnl1 "
    "cplex2 qual pang pilot4i klein3"
)
MAROS_MESZAROS = "dualc1 primalc8 qbeaconf qbrandy qfffff80 qgfrdxpn qpcboei1 qscagr25 qshare1b"
# The tests that call the kernel through the public functions.
TESTS = (
    *(ROOT / "tests" / name for name in ("ipm", "derivatives")),
    "-k",
    "not (xla or portable or netlib or harms_no_other or test_corrections or test_full_step "
    "or test_loop or test_phases or test_check)",
)


class Outcome(NamedTuple):
    """One entry for each problem."""

    wrong: np.ndarray
    undecided: np.ndarray
    nit: np.ndarray
    digest: np.ndarray  # A number that changes with the answer.


Trial = Callable[[], Outcome]
Removed = dict[str, Replacement]
Table = dict[str, tuple[Replacement, ...]]


class Known(NamedTuple):
    """`linprog`'s arguments, and the right answers. A value that is NaN is not judged."""

    problems: dict[str, Any]
    status: np.ndarray
    value: np.ndarray
    allowance: np.ndarray | float = 0

    def judge(self, result: Any, accuracy: float) -> Outcome:
        status, fun, nit, x = jax.device_get((result.status, result.fun, result.nit, result.x))
        allowed = accuracy * np.maximum(1, np.abs(self.value)) + self.allowance
        inexact = (status == 0) & (np.abs(fun - self.value) > allowed)
        undecided = np.isin(status, (1, 4))
        wrong = ~undecided & (status != self.status) | inexact
        return Outcome(*np.atleast_1d(wrong, undecided, nit, x.sum(axis=-1)))

    def trial(self, dtype: str, backend: str = "fused", **options: Any) -> Trial:
        problems = cast(self.problems, dtype)
        accuracy = max(ACCURACY[dtype], 100 * options.get("tol", 0))

        def trial() -> Outcome:
            with configured(backend, dtype):
                result = jaxipm.linprog(**problems, **options, devices=jax.devices()[:1])
            return self.judge(result, accuracy)

        return trial

    def warm_trial(self, dtype: str) -> Trial:
        """Most start from the solution for costs and sides that differ by 1%, some from afar."""
        rng, count = np.random.default_rng(0), len(self.status)
        changed = {name: self.problems[name] for name in self.problems.keys() & {"c", "b_ub"}}
        near = {name: v * rng.normal(1, 0.01, v.shape) for name, v in sorted(changed.items())}
        with configured("fused", dtype):
            start = jaxipm.linprog(**cast(self.problems | near, dtype), devices=jax.devices()[:1])
        order = np.arange(count) - (np.arange(count) % 5 == 0)
        return self.trial(dtype, warm_start=jax.tree.map(lambda a: np.asarray(a)[order], start))


def joined(*trials: Trial) -> Trial:
    return lambda: Outcome(*map(np.concatenate, zip(*(trial() for trial in trials), strict=True)))


def by_highs(problems: dict[str, np.ndarray]) -> Known:
    each = ({name: part[i] for name, part in problems.items()} for i in range(len(problems["c"])))
    return Known(problems, *np.array([highs(**problem) for problem in each]).T)


def in_dtype(batch: families.Batch, dtype: str) -> Known:
    value = batch.rounded_value if dtype == "float32" else batch.value
    return Known(batch.problems, batch.status, value, np.abs(value - batch.value))


def hard_cases(dtype: str) -> Trial:
    cases = [case for case in HARD_CASES if dtype == "float64" or case["float32"]]
    status, value = (np.array([case[k] for case in cases], float) for k in ("status", "objective"))
    return Known(jaxipm.stack(map(arguments, cases)).arguments, status, value).trial(dtype)


def files(folder: Path, names: str, **options: Any) -> Trial:
    def trial(line: dict[str, str]) -> Trial:
        model = jaxipm.read(folder / line["file"])
        known = Known({}, int(line.get("status", 0)), float(line["objective"] or "nan"))
        return lambda: known.judge(model.solve(**options), ACCURACY["float64"])

    with open(folder / "expected.csv") as table:
        lines = {Path(line["file"]).name.split(".")[0]: line for line in csv.DictReader(table)}
    return joined(*(trial(lines[name]) for name in names.split()))


def warm_file(file: Path) -> Trial:
    """One that is large enough for centrality corrections, with costs that differ by 1%."""
    model, rng = jaxipm.read(file), np.random.default_rng(0)
    near = [
        dataclasses.replace(model, c=c) for c in model.c * rng.normal(1, 0.01, (5, len(model.c)))
    ]
    known = Known({}, 0, float(model.solve().fun))

    def trial(start: Any) -> Outcome:
        return known.judge(model.solve(warm_start=start), ACCURACY["float64"])

    return joined(*(functools.partial(trial, other.solve()) for other in near))


def scan(file: Path) -> Trial:
    """Scenarios of a degenerate model, cold and warm. Only their verdicts and steps are judged."""
    model, known = jaxipm.read(file), Known({}, 0, np.nan)
    factors = np.random.default_rng(0).uniform(0.9, 1.1, (16, len(model.c)))
    changed, starts = dataclasses.replace(model, lower=model.lower * factors), (None, model.solve())
    return joined(*(lambda s=s: known.judge(changed.solve(warm_start=s), 0) for s in starts))


def error(found: np.ndarray, right: np.ndarray, least: float = 1) -> np.ndarray:
    return np.abs(found - right).max(axis=-1) / np.maximum(np.abs(right).max(axis=-1), least)


def transformed(family: str, count: int, dtype: str, backend: str = "fused") -> Trial:
    """As `transformations.score` judges x and the gradients, but with each truth computed once."""
    problems = planted.draw(family, count, dtype, seed=0)
    shape, (of_x, of_gradient) = problems[0].family, transformations.ACCURACY[dtype]
    w = np.random.default_rng(0).normal(size=shape.variables)
    data = jax.tree.map(lambda *parts: np.stack(parts), *map(transformations.disguised, problems))
    x, unit, objective, copies, feasible = (
        np.array([getattr(problem, name) for problem in problems])
        for name in ("x", "unit", "objective", "copies", "feasible")
    )
    per_side = np.array(list(map(transformations._per_side, problems)))
    right_c, right_d = map(np.array, zip(*(p.gradients(w) for p in problems), strict=True))
    given = cast(data, dtype), (w * unit).astype(dtype)

    def trial() -> Outcome:
        with configured(backend, dtype):
            found = transformations._differentiate(shape, backend, *given)
        (in_c, in_d), result = jax.device_get(found)
        digest = result.x.sum(axis=1) + in_c.sum(axis=1) + in_d.sum(axis=1)
        in_c, in_d = in_c * unit * objective[:, None], np.vecmat(in_d * per_side, copies)
        off = np.maximum(error(in_c, right_c), error(in_d, right_d))
        inexact = (error(result.x * unit, x) > of_x) | (off > of_gradient)
        undecided = np.isin(result.status, (1, 4))
        wrong = ~undecided & (result.status != np.where(feasible, 0, 2)) | result.success & inexact
        return Outcome(wrong, undecided | np.isnan(off) & ~wrong, result.nit, digest)

    return trial


@jax.jit
def _at_centres(c: Any, w: Any, fixed: dict[str, Any]) -> Any:
    def loss(c: jax.Array) -> tuple[jax.Array, Any]:
        result = jaxipm.linprog(c, **fixed)
        return (result.x * w).sum(), (result.status, result.nit)

    return jax.grad(loss, has_aux=True)(c)


def centres(batch: smoothing.Batch, right: np.ndarray, dtype: str) -> Trial:
    costs = np.broadcast_to(batch.c, right.shape)
    given = cast((costs, batch.w, batch.constraints | {"mu": batch.mu}), dtype)

    def trial() -> Outcome:
        with configured("fused", dtype):
            found, (status, nit) = jax.device_get(_at_centres(*given))
        off = error(found, right, least=0)
        wrong = np.isin(status, (2, 3)) | (status == 0) & (off > smoothing.ALLOWED_ERROR)
        undecided = ~wrong & ((status != 0) | np.isnan(off))
        return Outcome(*map(np.ravel, (wrong, undecided, nit, found.sum(axis=-1))))

    return trial


def with_costs(w: Workload, c: np.ndarray) -> Known:
    A = w.A.toarray() if scipy.sparse.issparse(w.A) else w.A
    A, b = np.broadcast_to(A, (len(c), *A.shape[-2:])), np.broadcast_to(w.b, (len(c), A.shape[-2]))
    return by_highs({"c": c, "A_eq": A, "b_eq": b})


def smoothed(known: Known) -> Known:
    """Those that have no centre count as undecided."""
    return Known(known.problems | {"mu": np.array(0.1)}, known.status, np.nan)


def random_sets(scale: int) -> Iterator[tuple[str, Trial]]:
    lps = by_highs(random_lps.draw(2000 * scale))
    qps = {name: Known(*random_qps.draw(name, 300 * scale, 0)) for name in random_qps.FAMILIES}
    hard = {name: families.draw(name, 96 * scale) for name in families.FAMILIES}
    dense, ties = standard(16, 32, 200 * scale), assignment(6, 100 * scale)
    dense = with_costs(dense, dense.c)
    ties = with_costs(ties, np.random.default_rng(0).integers(1, 4, ties.c.shape).astype(float))
    batches = [smoothing.draw(name, 8 * scale) for name in ("paths", "transport", "knapsacks")]
    paths = [(batch, smoothing.reference(batch)[1]) for batch in batches]

    for dtype in ACCURACY:
        yield f"LPs, {dtype}", joined(lps.trial(dtype), dense.trial(dtype), hard_cases(dtype))
        yield f"QPs, {dtype}", joined(*(known.trial(dtype) for known in qps.values()))
        trials = (transformed(name, 500 * scale, dtype) for name in planted.FAMILIES)
        yield f"transformations, {dtype}", joined(*trials)
        yield f"hard, {dtype}", joined(*(in_dtype(b, dtype).trial(dtype) for b in hard.values()))
        trials = (centres(batch, right, dtype) for batch, right in paths)
        yield f"mu, {dtype}", joined(smoothed(lps).trial(dtype), *trials)
        degenerate = lps, ties, in_dtype(hard["forced"], dtype), in_dtype(hard["big_m"], dtype)
        yield f"vertex, {dtype}", joined(*(known.trial(dtype, vertex=True) for known in degenerate))
    others = lps, qps["integers"], qps["mixed_units"], in_dtype(hard["big_m"], "float64")
    for tol in (1e-4, 1e-11):
        yield f"tol {tol:g}", joined(*(known.trial("float64", tol=tol) for known in others))
    ranged = two_sided.draw(500 * scale, rows=7, n=6)
    ranged = by_highs(jax.device_get(two_sided.doubled(ranged)))._replace(problems=ranged)
    yield "two-sided rows", joined(ranged.trial("float64"), smoothed(ranged).trial("float64"))
    yield "warm LPs", joined(lps.warm_trial("float64"), dense.warm_trial("float64"))
    yield "warm QPs", joined(*(qps["planted"].warm_trial(dtype) for dtype in ACCURACY))


def file_sets() -> Iterator[tuple[str, Trial]]:
    yield "warm Netlib", warm_file(netlib.FOLDER / "feasible" / "scfxm1.mps.gz")
    yield "metabolism", scan(scenarios.FOLDER / "ijo1366.mps.gz")
    loads = scenarios.loads(jaxipm.read(scenarios.FOLDER / "opf300.mps.gz"))
    yield "power flow", Known(loads.problems(), *scenarios.reference(loads)).trial("float32")
    yield "Netlib", files(netlib.FOLDER, NETLIB)
    yield "Netlib vertices", files(netlib.FOLDER, "brandy capri bnl1 grow22", vertex=True)
    yield "Maros–Mészáros", files(maros_meszaros.FOLDER, MAROS_MESZAROS)


def narrow_sets() -> Iterator[tuple[str, Trial]]:
    """The XLA program computes these in float32."""
    narrow, lps = ("float32", "xla"), by_highs(random_lps.draw(400))
    forced = in_dtype(families.draw("forced", 32), "float32")
    yield "narrow LPs", joined(lps.trial(*narrow), forced.trial(*narrow))
    yield "narrow mu", smoothed(lps).trial(*narrow)
    yield "narrow vertex", lps.trial(*narrow, vertex=True)
    yield "narrow QPs", transformed("wide_qp", 200, *narrow)


def passes(test: Callable[[], Any]) -> Trial:
    def trial() -> Outcome:
        try:
            test()
        except AssertionError:
            return Outcome(*np.array([[True], [False]]), *np.zeros((2, 1)))
        return Outcome(*np.array([[False], [False]]), *np.zeros((2, 1)))

    return trial


def faults() -> dict[str, Trial]:
    groups = runpy.run_path(str(netlib.FOLDER.parent / "faults.py"))["GROUPS"]
    cases = groups["values"] + groups["derivatives"]
    return {case.__name__: passes(case) for case in cases if "xla" not in case.__name__}


class WithTests:
    """A plugin that takes pytest's loop over, and hands the tests to `use` as trials."""

    def __init__(self, use: Callable[[dict[str, Trial]], None]) -> None:
        self.use, self.failed = use, False

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.failed |= report.failed

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        def run(item: pytest.Item) -> None:
            self.failed = False
            item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
            assert not self.failed

        assert not session.testsfailed, "some tests cannot be collected"
        self.use({item.nodeid: passes(functools.partial(run, item)) for item in session.items})
        return True


def is_worse(before: np.ndarray, after: np.ndarray) -> bool:
    """Any change tips borderline problems both ways, so the gains show how much loss is chance."""
    lost, gained = (after & ~before).sum(), (before & ~after).sum()
    has_borderline = before.any() and len(before) > FEW
    return bool(lost - gained > max(2 * np.sqrt(2 * gained), has_borderline))


def is_slower(before: np.ndarray, after: np.ndarray) -> bool:
    """A few problems that take far longer may be chance too, unless the set has only a few."""
    more = (after - before).astype(float)
    chance = 2 * np.linalg.norm(more) if len(more) > FEW else 2 * np.sqrt(len(more))
    return bool(more.sum() > max(SLOWER * before.sum(), chance))


class Change(NamedTuple):
    """Of one set, by a removal."""

    wrong: int
    undecided: int
    iterations: float
    answers: int  # How many differ in any bit.
    missed: bool

    def __str__(self) -> str:
        return f"{self.wrong:+}, {self.undecided:+}, {self.iterations:+.0%}"

    @classmethod
    def between(cls, before: Outcome, after: Outcome) -> "Change":
        wrong, undecided, steps = (
            int(a.sum()) - int(b.sum()) for a, b in zip(after[:3], before[:3], strict=True)
        )
        iterations = steps / max(before.nit.sum(), 1)
        same = np.isclose(before.digest, after.digest, 0, 0, equal_nan=True)
        missed = is_worse(before.wrong, after.wrong) or is_slower(before.nit, after.nit)
        missed |= is_worse(before.wrong | before.undecided, after.wrong | after.undecided)
        answers = int((~same | (before.nit != after.nit)).sum())
        return cls(wrong, undecided, iterations, answers, bool(missed))


class Experiment:
    def __init__(self, switchboard: Switchboard) -> None:
        self.switchboard = switchboard
        self.trials: dict[str, Trial] = {}
        self.baseline: dict[str, Outcome] = {}

    def add(self, name: str, trial: Trial) -> Outcome:
        self.switchboard.removed = {}
        self.trials[name], self.baseline[name] = trial, trial()
        return self.baseline[name]

    def add_sets(self, sets: Iterator[tuple[str, Trial]], suffix: str = "") -> list[str]:
        """Also prints a row for each."""
        self.switchboard.removed, names = {}, []
        for name, trial in sets:
            names.append(name + suffix)
            wrong, undecided, nit, _ = self.add(names[-1], trial)
            row([names[-1], len(nit), wrong.sum(), undecided.sum(), f"{nit.mean():.2f}"])
        return names

    def change(self, removed: Removed, name: str) -> Change:
        self.switchboard.removed = removed
        return Change.between(self.baseline[name], self.trials[name]())

    def compare(self, label: str, removed: Removed, sets: Sequence[str]) -> tuple[bool, int]:
        """Whether any set misses these, and how many answers change. Also prints a row."""
        changes: dict[str, Change] = {}
        for name in sets:
            changes[name] = self.change(removed, name)
            if changes[name].missed and changes[name].wrong + changes[name].undecided >= ENOUGH:
                break
        wrong, undecided, iterations, answers, _ = zip(*changes.values(), strict=True)
        by = "; ".join(f"{name} ({change})" for name, change in changes.items() if change.missed)
        counts = f"{sum(wrong):+}", f"{sum(undecided):+}", f"{np.mean(iterations):+.1%}"
        row([label, sum(answers), *counts, by or "nothing"])
        return bool(by), sum(answers)

    def each_alone(self, table: Table, wide: list[str], narrow: list[str]) -> Removed:
        """The first replacement of each setting that no set misses, with the mildest first."""
        unmissed: Removed = {}
        changed: dict[str, int] = {}
        for name, each in table.items():
            for by in each:
                sets = narrow + wide if by == AS_IN_FLOAT64 else wide
                if unmissed.get(str(by)) == name:
                    continue
                missed, changed[name] = self.compare(f"{name} → {by}", {name: by}, sets)
                if not missed:
                    unmissed[name] = by
                    break
        return dict(sorted(unmissed.items(), key=lambda item: changed[item[0]]))

    def together(self, table: Table, removed: Removed, trials: list[str]) -> Removed:
        """Until all trials pass in a row, give a missed setting its next replacement, or none."""
        removed, names, passed = dict(removed), deque(trials), 0
        while passed < len(names) and removed:
            if not self.change(removed, names[0]).missed:
                names.rotate(-1)
                passed += 1
                continue
            culprit, passed = self._culprit(removed, names[0]), 0
            by, each = removed.pop(culprit), table[culprit]
            alone = self.change({culprit: by}, names[0])
            row([f"{culprit} → {by}", names[0], alone if alone.missed else "not missed"])
            later = [other for other in each[each.index(by) + 1 :] if removed.get(other) != culprit]
            if later:
                removed[culprit] = later[0]
        return removed

    def _culprit(self, removed: Removed, name: str) -> str:
        """By bisection, one that makes this trial fail if it is removed after those before it."""
        items = list(removed.items())
        passing, failing = 0, len(items)
        while failing - passing > 1:
            middle = (passing + failing) // 2
            missed = self.change(dict(items[:middle]), name).missed
            passing, failing = (passing, middle) if missed else (middle, failing)
        return items[passing][0]


def report(table: Table, scale: int, tests: dict[str, Trial]) -> None:
    experiment, figures = Experiment(Switchboard()), "(wrong, undecided, iterations)"
    columns = "answers changed", "wrong", "undecided", "iterations", f"missed by {figures}"
    for name, reason in FIXED.items():
        print(f"`{name}` is not tried: {reason}.")
    with experiment.switchboard.connected():
        print()
        header("with every setting", "problems", "wrong", "undecided", "mean iterations")
        wide = experiment.add_sets(random_sets(1)) + experiment.add_sets(file_sets())
        narrow = experiment.add_sets(narrow_sets())
        print()
        header("alone", *columns)
        if not (unmissed := experiment.each_alone(table, wide, narrow)):
            return
        print()
        header("with every setting", "problems", "wrong", "undecided", "mean iterations")
        larger = experiment.add_sets(random_sets(scale), ", larger")
        print()
        tests = tests | faults()
        for name, trial in tests.items():
            if experiment.add(name, trial).wrong.any():
                print(f"{name} fails with every setting, so it has no say.\n", flush=True)
        header("put back", "missed by", f"alone {figures}")
        removed = experiment.together(table, unmissed, [*tests, *wide, *larger, *narrow])
        print()
        header("these can go together", *columns)
        label = ", ".join(f"{name} → {by}" for name, by in removed.items())
        experiment.compare(label, removed, wide + narrow + larger)


def main(words: Sequence[str] = ()) -> bool:
    """Returns whether the experiment itself failed."""
    table, parser = replacements(), argparse.ArgumentParser(description=__doc__)
    names = list(dict.fromkeys(name.partition("[")[0] for name in table))
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="SETTING")
    parser.add_argument("--scale", type=int, default=5, help="of the larger random sets")
    options = parser.parse_args(words)
    table = {name: each for name, each in table.items() if name.partition("[")[0] in options.only}
    # Only whether a test fails is of interest, and not its simplest example.
    phases = hypothesis.Phase.explicit, hypothesis.Phase.generate
    hypothesis.settings.register_profile("unshrunk", phases=phases)
    hypothesis.settings.load_profile("unshrunk")
    plugin = WithTests(functools.partial(report, table, options.scale))
    quiet = "-s", "-p", "no:terminal", "-p", "no:cacheprovider"
    status = pytest.main([*map(str, TESTS), *quiet], [plugin])
    return status not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
