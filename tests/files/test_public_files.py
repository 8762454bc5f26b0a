"""The public test files, with HiGHS as the oracle."""

import shutil

import highspy
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array, tril

import jaxipm
from benchmarks.support.peers.highs import Highs

INFEASIBLE = 2
DROPPED_BY_HIGHS = 1e-9


def solve(contents):
    rows = LinearConstraint(contents.A, contents.row_lower, contents.row_upper)
    return milp(contents.c, constraints=rows, bounds=Bounds(contents.lower, contents.upper))


def test_netlib_reads_as_in_highs(shared):
    paths = sorted(shared.glob("netlib/*/*.mps.gz"))
    assert len(paths) == 52
    for path in paths:
        lp, contents = Highs().load(path).getLp(), jaxipm.read(path)
        matrix = lp.a_matrix_
        A = csc_array((matrix.value_, matrix.index_, matrix.start_), (lp.num_row_, lp.num_col_))
        assert (contents.A - A).count_nonzero() == 0, path
        expected = {
            "c": lp.col_cost_,
            "row_lower": lp.row_lower_,
            "row_upper": lp.row_upper_,
            "lower": lp.col_lower_,
            "upper": lp.col_upper_,
            "offset": lp.offset_,
            "maximize": lp.sense_ == highspy.ObjSense.kMaximize,
            "row_names": lp.row_names_,
            "column_names": lp.col_names_,
        }
        for field, value in expected.items():
            assert np.array_equal(getattr(contents, field), value), (path, field)


@pytest.mark.parametrize(
    ("name", "integers", "objective"),
    [
        ("exmip1.mps", "'COL03', 'COL04'", 3.236842105263158),
        ("exmip1.lp", "'COL04', 'COL03'", 3.236842105263158),
        ("p0033.mps", "'C157', .* and 28 more", 2520.5717391304347),
    ],
)
def test_integer_programs(shared, name, integers, objective):
    path = shared / "formats" / name
    with pytest.raises(ValueError, match=integers):
        jaxipm.read(path)
    assert solve(jaxipm.read(path, relax=True)).fun == pytest.approx(objective)


def test_an_infeasible_program(shared):
    assert solve(jaxipm.read(shared / "formats" / "galenetbnds.mps")).status == INFEASIBLE


def test_a_conic_program_is_refused(shared):
    with pytest.raises(ValueError, match=r"SOS .* conic"):
        jaxipm.read(shared / "formats" / "conic.mps", relax=True)


def test_quadratic_objectives_read_as_in_highs(shared, tmp_path):
    """Maros and Mészáros's QPs, and a power network from PGLib-OPF."""
    paths = [*shared.glob("qp/*.qps.gz"), shared / "applications/opf73-quadratic.mps.gz"]
    assert len(paths) == 39
    for path in paths:
        highs = Highs().load(shutil.copyfile(path, tmp_path / "named for HiGHS.mps.gz"))
        hessian, P = highs.getModel().hessian_, jaxipm.read(path).P
        lower = csc_array((hessian.value_, hessian.index_, hessian.start_), P.shape)
        assert (tril(P.multiply(abs(P) > DROPPED_BY_HIGHS)) - lower).count_nonzero() == 0, path
        assert (P - P.T).count_nonzero() == 0, path


def test_a_whole_matrix_after_the_first_endata(shared):
    contents = jaxipm.read(shared / "formats" / "share2qp.mps")
    i, j = map(contents.column_names.index, ["010101", "010105"])
    assert (contents.P[i, i], contents.P[i, j], contents.P[j, i]) == (8.849, 6.27, 6.27)
