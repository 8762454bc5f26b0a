import csv
import dataclasses
import json
import subprocess
import sys

import pytest

import jaxipm
from jaxipm._cli import main

pytestmark = pytest.mark.needs("chardet", "tqdm", "xopen")

# Maximise 3a + 5b + 10, with a ranged row. The optimum is a = 2, b = 6.
MODEL = """NAME plan
OBJSENSE
    MAX
ROWS
 N profit
 L 1E5
 G café
COLUMNS
 =a+1 profit 3 café -3
 b profit 5 1E5 2
 b café -2
RHS
 rhs profit -10 1E5 12
 rhs café {limit}
RANGES
 rng 1E5 100
ENDATA
"""


@pytest.fixture(autouse=True)
def _keep_compiled_programs(monkeypatch):
    monkeypatch.setattr("jax.clear_caches", lambda: None)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, limit in (("good.mps", -18), ("infeasible.mps", 1), ("broken.mps", "many")):
        (tmp_path / name).write_text(MODEL.format(limit=limit), encoding="utf-8")
    return tmp_path


def test_afiro(shared):
    command = [sys.executable, "-m", "jaxipm", "solve", shared / "netlib/feasible/afiro.mps.gz"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "optimal, objective -464.753143," in done.stdout


def test_the_demo_checks_itself(capsys):
    assert main(["demo"]) == 0
    assert "4,096 optimal" in capsys.readouterr().out


def test_bench(capsys):
    assert main(["bench", "tiny", "--float32", "--scale", "0.003"]) == 0
    assert "| tiny | 12 |" in capsys.readouterr().out


def test_help_and_version_do_not_import_jax():
    script = "import sys; sys.modules['jax'] = None; from jaxipm._cli import main; main()"
    for flag, words in (("--help", "exit codes"), ("--version", jaxipm.__version__)):
        assert words in subprocess.check_output([sys.executable, "-c", script, flag], text=True)


def test_the_extras_load_by_name_but_not_by_a_star():
    assert {"linprog", "losses"} <= set(jaxipm.__all__) == set(dir(jaxipm))
    script = (
        "import sys; sys.modules |= dict.fromkeys(['cvxpy', 'matplotlib', 'torch'])\n"
        "from jaxipm import *; import jaxipm; jaxipm.torch"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].endswith('pip install ".[torch]"')


def test_json_is_in_the_files_own_sense_and_names(files, capsys):
    assert main(["solve", "good.mps", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["objective"]) == (0, pytest.approx(46))
    assert answer["iterations"] > 0
    assert answer["x"] == pytest.approx({"=a+1": 2, "b": 6})
    assert answer["duals"] == pytest.approx({"1E5": 1.5, "café": -1})


def test_names_stay_text_in_a_spreadsheet(files):
    assert main(["solve", str(files / "good.mps"), "--csv", "out.csv"]) == 0
    with open("out.csv", encoding="utf-8-sig", newline="") as table:
        rows = list(csv.DictReader(table))
    assert {row["file"] for row in rows} == {str(files / "good.mps")}
    values = {row["name"]: float(row["value"]) for row in rows}
    assert values == pytest.approx({"plan": 46, "'=a+1": 2, "b": 6, "'1E5": 12, "café": -18})


def test_several_files_go_on_past_a_bad_one(files, capsys):
    assert main(["solve", "infeasible.mps", "good.mps"]) == 1
    assert "infeasible.mps: infeasible" in capsys.readouterr().out
    assert main(["solve", "broken.mps", "infeasible.mps", "good.mps", "--json"]) == 2
    broken, infeasible, good = map(json.loads, capsys.readouterr().out.splitlines())
    assert "many" in broken["error"]
    assert (infeasible["status"], infeasible["objective"], good["status"]) == (2, None, 0)


@pytest.mark.needs("matplotlib")
def test_the_log_and_the_plot_of_another_method(files, capsys):
    options = ["--method=full-step", "--direction=darvay", "--log", "--plot", "out.svg", "--json"]
    main(["solve", "good.mps", *options])
    out, err = capsys.readouterr()
    assert json.loads(out)["objective"] == pytest.approx(46)
    assert len(err.splitlines()) - 2 == json.loads(out)["iterations"] > 50
    assert "good.mps: " in (files / "out.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve absent.mps", "absent.mps: No such file"),
        ("solve .", "directory"),
        ("solve good.mps --cvs out.csv", "[--csv PATH]"),
        ("solve good.mps --tol nan", "between 0 and 1"),
        ("solve good.mps --maxiter -1", "at least 0"),
        ("solve good.mps --direction up", "must be one of"),
        ("solve good.mps --direction power", "power:Q"),
        ("solve good.mps --direction power:0", "q must be at least 1"),
        ("solve good.mps --theta 0.1", "needs --method full-step"),
        ("solve good.mps --csv infeasible.mps", "would overwrite"),
        ("solve good.mps --csv nowhere/out.csv", "folder that exists"),
        ("solve good.mps --plot out.doc", ".png"),
        ("bench huge", "no workload 'huge'"),
    ],
)
def test_bad_input_is_named_and_exits_with_2(files, capsys, arguments, words):
    with pytest.raises(SystemExit, match="2"):
        sys.exit(main(arguments.split()))
    assert words in capsys.readouterr().err


def test_integers_are_relaxed_on_request(files, capsys):
    marked = MODEL.format(limit=-18).replace("ENDATA", "BOUNDS\n LI bnd b 0\nENDATA")
    (files / "integer.mps").write_text(marked, encoding="utf-8")
    assert main(["solve", "integer.mps"]) == 2
    assert main(["solve", "integer.mps", "--relax", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(46)


def test_a_vertex_on_request(files, capsys):
    (files / "tie.lp").write_text("max x + y\nst\nx + y <= 1\nend")
    (files / "qp.lp").write_text("min [ x^2 ] / 2\nend")
    assert main(["solve", "tie.lp", "qp.lp", "--vertex", "--json"]) == 2
    tie, qp = map(json.loads, capsys.readouterr().out.splitlines())
    assert sorted(tie["x"].values()) == pytest.approx([0, 1], abs=1e-14)
    assert qp["error"].startswith("qp.lp: vertex")


def test_ranges_and_conflicts_by_name(files, capsys):
    assert (
        main(["solve", "good.mps", "infeasible.mps", "--ranging", "--json", "--csv", "a.csv"]) == 1
    )
    good, infeasible = map(json.loads, capsys.readouterr().out.splitlines())
    assert good["cost_ranges"] == {"=a+1": pytest.approx([0, 7.5]), "b": [pytest.approx(2), None]}
    assert good["limit_ranges"] == {"1E5": [0, 18], "café": [None, pytest.approx(-12)]}
    assert {"kind": "row", "name": "café", "side": "lower"} in infeasible["conflict"]
    rows = list(csv.DictReader((files / "a.csv").read_text("utf-8-sig").splitlines()))
    assert (rows[4]["name"], rows[4]["from"], float(rows[4]["to"])) == (
        "café",
        "",
        pytest.approx(-12),
    )

    main(["solve", "good.mps", "infeasible.mps", "--ranging"])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["row", "12", "1.5", "0", "18", "1E5"] in lines
    assert ["the", "lower", "limit", "of", "row", "café"] in lines


def test_a_maximisation_starts_from_its_own_result(files):
    model = jaxipm.read("good.mps")
    cold = model.solve()
    warm = dataclasses.replace(model, c=1.01 * model.c).solve(warm_start=cold)
    assert warm.fun == pytest.approx(1.01 * 36 + 10)
    assert warm.nit <= 1 < cold.nit


def test_a_quadratic_objective_must_curve_the_right_way(files, capsys):
    for name, curvature in (("concave.mps", -1), ("convex.mps", 1)):
        text = MODEL.format(limit=-18).replace("ENDATA", f"QUADOBJ\n b b {curvature}\nENDATA")
        (files / name).write_text(text, encoding="utf-8")
    assert main(["solve", "concave.mps", "convex.mps"]) == 1
    solved, refused = capsys.readouterr().out.splitlines()
    # With 3a = 18 - 2b, the objective is 28 + 3b - b²/2, and b = 3.
    assert "optimal, objective 32.500000," in solved
    assert "invalid input, the quadratic objective is not concave" in refused
    main(["solve", "convex.mps", "--json"])
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], "not concave" in answer["message"]) == (5, True)
    with pytest.raises(TypeError, match="its own P"):
        jaxipm.read("concave.mps").solve(P=1.0)
