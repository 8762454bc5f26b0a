"""When a call is presolved. Nothing here is solved."""

import jax
import numpy as np
import pytest

import jaxipm
from benchmarks.support.reducible import reducible, scheduling
from jaxipm._api import compiled

C = np.ones(18)


@pytest.fixture(autouse=True)
def _calls_return_their_reduction(monkeypatch):
    monkeypatch.setattr(compiled, "_plain", lambda call: call.program.options.reduction)


def test_a_plain_call_is_not_presolved_so_new_values_compile_nothing():
    assert jaxipm.linprog(C, **reducible(0)) is None


def test_a_layer_and_a_staged_function_find_the_same_reduction():
    found = []
    jax.jit(lambda: found.append(jaxipm.linprog(C, **reducible(0))))()
    assert found == [jaxipm.Layer(**reducible(0)).solve(C)] != [None]


def test_an_array_that_is_changed_in_place_is_presolved_anew():
    data = reducible(0)
    layer = jaxipm.Layer(**data)
    before = layer.solve(C)
    data["b_ub"] += 1
    assert layer.solve(C) != before


def test_invalid_uneven_or_hardly_reducible_constants_are_left_to_the_solver():
    invalid = reducible(0)
    invalid["A_ub"][0, 0] = np.nan
    assert jaxipm.Layer(**invalid).solve(C) is None
    uneven = reducible(0)
    uneven["A_ub"][:, 0] *= 1e-9
    assert jaxipm.Layer(**uneven).solve(C) is None
    A = np.vstack([np.random.default_rng(0).normal(size=(9, 18)), np.zeros(18)])
    assert jaxipm.Layer(A_ub=A, b_ub=np.ones(10)).solve(C) is None


@pytest.mark.usefixtures("shared")
def test_what_is_left_of_the_published_schedule():
    c, data = scheduling(2)
    reduction = jaxipm.Layer(**data).solve(c)
    assert (len(reduction.rows), len(reduction.columns), reduction.blocks.upper) == (88, 411, 0)
