"""The symbolic phase against an elimination of dense Boolean matrices."""

import sys

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import jaxipm
from jaxipm._linalg import elimination, ordering
from jaxipm._linalg.elimination import Costs, plan_elimination
from jaxipm._linalg.ordering import analyse
from jaxipm._linalg.supernodes import Blocking
from jaxipm._linalg.symbolic import Structure, graph_of, inverse
from jaxipm._workloads import grid


def random_graph(rng, size, degree):
    return graph_of(scipy.sparse.random_array((size, size), density=min(degree / size, 1), rng=rng))


def filled(graph, node_of_row):
    """The strict lower triangle of the factor."""
    order = inverse(node_of_row)
    M = graph.toarray()[order][:, order] > 0
    for j in range(len(M)):
        M[j + 1 :, j + 1 :] |= np.outer(M[j + 1 :, j], M[j + 1 :, j])
    return np.tril(M, -1)


@pytest.mark.parametrize("seed", range(20))
def test_counts_and_entries_in_any_order(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 60)
    graph = random_graph(rng, size, rng.uniform(0, 2))
    structure = Structure(graph, rng.permutation(size))
    expected = filled(graph, structure.node_of_row)
    np.testing.assert_array_equal(structure.counts, expected.sum(axis=0))
    found = zip(*structure.below(np.arange(size)), strict=True)
    assert sorted(found) == sorted(zip(*np.nonzero(expected), strict=True))


@pytest.mark.parametrize("seed", range(20))
def test_every_entry_of_the_factor_has_a_slot_of_its_own(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, 120, rng.uniform(0.5, 3))
    blocking = Blocking(shortest=rng.integers(8), widest=rng.integers(1, 20), step=4)
    costs, negative = Costs(0, (0, 0, 1), blocking), rng.random(120) < 0.5
    plan = plan_elimination(analyse(graph), costs, negative)
    entries = np.nonzero(filled(graph, plan.node_of_row) | np.eye(120, dtype=bool))
    slots = plan.slot(*(plan.row_of_node[nodes] for nodes in entries))
    assert len(np.unique(slots)) == len(slots)
    assert 0 <= slots.min() <= slots.max() < plan.growth


@pytest.mark.needs("pymetis")
def test_the_tables_of_a_mesh_are_no_larger_than_its_factor():
    line = scipy.sparse.eye_array(20, k=1)
    structure = analyse(graph_of(scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line)))
    plan = plan_elimination(structure, Costs(0, (0, 0, 1), Blocking(10, 32, 4)))
    tables = len(plan.updates.target) + len(plan.panels.rows) + len(plan.panels.updates.target)
    assert np.sum(structure.counts**2) / 2 > 100 * structure.entries
    assert tables < structure.entries < plan.slots < 2 * structure.entries


def test_a_large_pattern_is_solved_without_metis(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    workload = grid(25, batch=1)
    assert workload.A.shape[0] == 625
    expected = scipy.optimize.linprog(workload.c[0], A_eq=workload.A, b_eq=workload.b).fun
    assert workload.solve().raise_for_status().fun[0] == pytest.approx(expected, rel=1e-7)


def test_without_metis_a_hopeless_pattern_is_not_given_to_minimum_degree(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    monkeypatch.setattr(ordering, "MOST_ENTRIES", 100_000)
    monkeypatch.setattr(ordering, "_minimum_degree", None)
    A = scipy.sparse.random_array((1500, 1500), density=0.005, rng=np.random.default_rng(0))
    assert analyse(graph_of(A + A.T)).entries > 100_000


def test_a_factor_past_the_limit_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(elimination, "MOST_ENTRIES", 100_000)
    A = scipy.sparse.random_array((1500, 3000), density=0.003, rng=np.random.default_rng(0))
    with pytest.raises(MemoryError, match=r"would have \d{3},\d{3} entries .* limit is 100,000"):
        jaxipm.solve(A, np.ones(1500), np.ones(3000))
