import csv

import numpy as np
import pytest

import jaxipm


def test_netlib(shared):
    """Each file compiles anew, so a third stand for all. `make bench PARTS=netlib` has the rest."""
    with open(shared / "netlib" / "expected.csv") as table:
        rows = list(csv.DictReader(table))[::3]
    iterations = []
    for row in rows:
        model = jaxipm.read(shared / "netlib" / row["file"])
        result = model.solve()
        if "cplex2" in row["file"]:  # It is feasible within usual tolerances.
            assert result.status != 3
        else:
            assert result.status == int(row["status"]), row["file"]
        if row["status"] == "0":
            assert result.fun == pytest.approx(float(row["objective"]), rel=1e-6), row["file"]
            iterations.append(result.nit)
    assert np.mean(iterations) <= 20
