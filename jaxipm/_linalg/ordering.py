"""Fill-reducing orders of elimination, from SuperLU and, where it is installed, from METIS."""

import importlib.util
from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse.csgraph import reverse_cuthill_mckee

from jaxipm._linalg.elimination import MOST_ENTRIES
from jaxipm._linalg.pattern import Integers
from jaxipm._linalg.symbolic import Graph, Structure, inverse

# Up to this many nodes, minimum degree is as good as nested dissection.
SMALL_GRAPH = 300
# Minimum degree takes time in proportion to the factor, or worse: over a minute for 200 million
# entries, where dissection takes a second. It is tried only if dissection finds fewer than this.
MINIMUM_DEGREE_ENTRIES = 5_000_000
# A node with more neighbours than this times the root of the graph's size goes last, as in AMD.
# It would end there anyway, and makes the search slow.
DENSE_NODE = 10


def analyse(graph: Graph) -> Structure:
    """In the order that promises least work. No arithmetic depends on the factor's size."""
    if graph.shape[0] <= SMALL_GRAPH:
        return Structure(graph, _minimum_degree(graph))
    if not importlib.util.find_spec("pymetis"):
        # The quick order shows where minimum degree might take many minutes, only to be refused.
        banded = Structure(graph, _dense_nodes_last(graph, reverse_cuthill_mckee))
        if banded.entries > MOST_ENTRIES:
            return banded
        return Structure(graph, _dense_nodes_last(graph, _minimum_degree))
    dissected = Structure(graph, _dense_nodes_last(graph, _nested_dissection))
    if dissected.entries > MINIMUM_DEGREE_ENTRIES:
        return dissected
    greedy = Structure(graph, _dense_nodes_last(graph, _minimum_degree))
    return min(greedy, dissected, key=Structure.work)


def _dense_nodes_last(graph: Graph, order: Callable[[Graph], Integers]) -> Integers:
    is_dense = np.diff(graph.indptr) > DENSE_NODE * np.sqrt(graph.shape[0])
    dense, others = np.flatnonzero(is_dense), np.flatnonzero(~is_dense)
    rest = graph[others][:, others]
    return np.concatenate([others[order(rest)] if rest.nnz else others, dense])


def _minimum_degree(graph: Graph) -> Integers:
    """SciPy offers it only with a factorisation, so ask for one that drops every entry."""
    if graph.nnz == 0:
        return np.arange(graph.shape[0])
    negligible = (graph > 0) * np.finfo(float).eps
    factors = scipy.sparse.linalg.spilu(
        scipy.sparse.csc_array(negligible + scipy.sparse.eye_array(graph.shape[0])),
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True, "Equil": False},
    )
    return inverse(factors.perm_c)


def _nested_dissection(graph: Graph) -> Integers:
    import pymetis  # Small patterns never need it.

    dtype = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(dtype), graph.indices.astype(dtype))
    return np.asarray(pymetis.nested_dissection(adjacency)[0])
