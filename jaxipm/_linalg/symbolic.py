"""The structure of a Cholesky factor, from the graph of its matrix and an order of elimination.

Counting the factor's entries takes time and memory nearly proportional to the matrix, however
large the factor is. Listing them takes time proportional to the list.
"""

from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from jaxipm._linalg.pattern import Integers, owners

# Triangular solves for each factorisation.
SWEEPS = 6
# Columns longer than `SHORT` go into dense blocks, where a term's cost falls towards this share.
SHORT, DENSE_SHARE = 16, 0.12
# What a pivot costs apart from its column.
NODE_COST = 15

# Symmetric, with no diagonal.
Graph: TypeAlias = scipy.sparse.csr_array


class Structure:
    """Nodes are the matrix's rows, numbered in a postorder of the elimination tree.

    A root's parent is the number of nodes.
    """

    def __init__(self, graph: Graph, order: Integers) -> None:
        self.size = len(order)
        position = inverse(order)
        parent = _elimination_tree(*_lower_triangle(graph, position), self.size)
        node, self._descendants = _postorder(parent)
        self.node_of_row = node[position]
        self.parent = np.append(node, self.size)[parent][inverse(node)]

        # Row i of the factor has the paths up the tree from its entries j in the matrix. Each
        # path is cut before it passes the row's next entry, so no two of them overlap.
        self._row, self._start = _lower_triangle(graph, self.node_of_row)
        ends_row = np.diff(self._row, append=-1) != 0
        self._stop = np.where(ends_row, self._row, np.roll(self._start, -1))

    @cached_property
    def counts(self) -> Integers:
        """How many entries lie below each pivot: the paths that start but don't end under it."""
        ends = _first_ancestor_from(self.parent, self._start, self._stop)
        starting, ending = (np.bincount(at, minlength=self.size) for at in (self._start, ends))
        return self.subtree_sums(starting - ending)

    @property
    def entries(self) -> int:
        return self.size + int(self.counts.sum())

    def work(self, lanes: int = 1) -> float:
        """The predicted cost of a factorisation and its solves, in terms from a table.

        It is for each problem, if `lanes` of them share the tables.
        """
        terms = self.counts * (self.counts + 1) / 2 + SWEEPS * self.counts
        share = DENSE_SHARE + (1 / lanes - DENSE_SHARE) * SHORT / np.maximum(self.counts, SHORT)
        return float(np.sum(terms * share)) + NODE_COST * self.size / lanes

    def subtree_sums(self, values: np.ndarray) -> Integers:
        sums = np.concatenate([[0], np.cumsum(values)])
        return sums[1:] - sums[np.arange(self.size) - self._descendants]

    @cached_property
    def level(self) -> Integers:
        """Height in the tree. The nodes of one level are independent."""
        level = [0] * (self.size + 1)
        for node, parent in enumerate(self.parent.tolist()):
            level[parent] = max(level[parent], level[node] + 1)
        return np.array(level[:-1], np.int64)

    def below(self, top: Integers) -> tuple[Integers, Integers]:
        """The rows and columns of the factor's entries, in those columns that are their own `top`.

        Any other node's `top` is the first such column among its ancestors, or the number of nodes.
        """
        next_top = np.append(top, self.size)[self.parent]
        row, column, stop = self._row, top[self._start], self._stop
        rows, columns = [row[:0]], [column[:0]]
        while (inside := column < stop).any():
            row, column, stop = row[inside], column[inside], stop[inside]
            rows.append(row)
            columns.append(column)
            column = next_top[column]
        return np.concatenate(rows), np.concatenate(columns)


def graph_of(matrix: scipy.sparse.sparray) -> Graph:
    """Of a square matrix with no negative entries, and of its transpose."""
    graph = scipy.sparse.csr_array(matrix + matrix.T)
    graph.data[graph.indices == owners(np.diff(graph.indptr))] = 0
    graph.eliminate_zeros()
    return graph


def inverse(permutation: Integers) -> Integers:
    result = np.empty(len(permutation), np.int64)
    result[permutation] = np.arange(len(permutation))
    return result


def _lower_triangle(graph: Graph, position: Integers) -> tuple[Integers, Integers]:
    """Sorted by row, and then by column."""
    rows, columns = np.repeat(position, np.diff(graph.indptr)), position[graph.indices]
    keys = np.sort((rows * len(position) + columns)[rows > columns])
    return np.divmod(keys, max(len(position), 1))


def _elimination_tree(rows: Integers, columns: Integers, size: int) -> Integers:
    """Liu's algorithm. It needs only the edges that first connect two subtrees."""
    weighted = scipy.sparse.csr_matrix((rows.astype(float), (rows, columns)), (size, size))
    forest = scipy.sparse.csgraph.minimum_spanning_tree(weighted).tocoo()
    later, earlier = np.maximum(*forest.coords), np.minimum(*forest.coords)
    order = np.argsort(later, kind="stable")
    parent, ancestor = [size] * size, [size] * size
    for row, node in zip(later[order].tolist(), earlier[order].tolist(), strict=True):
        while (above := ancestor[node]) != size:
            ancestor[node], node = row, above
        parent[node] = ancestor[node] = row
    return np.array(parent, np.int64)


def _postorder(parent: Integers) -> tuple[Integers, Integers]:
    """Each node's new number, and by new number, how many descendants it has."""
    size, parents = len(parent), parent.tolist()
    descendants = [0] * (size + 1)
    for node, above in enumerate(parents):
        descendants[above] += descendants[node] + 1
    number, last_free = [0] * size, [0] * size + [size - 1]
    for node in reversed(range(size)):
        number[node] = last_free[parents[node]]
        last_free[node] = number[node] - 1
        last_free[parents[node]] -= descendants[node] + 1
    numbers = np.array(number, np.int64)
    return numbers, np.array(descendants[:-1], np.int64)[inverse(numbers)]


def _first_ancestor_from(parent: Integers, nodes: Integers, limits: Integers) -> Integers:
    """For each node, the first ancestor that is not before its limit, by leaps that halve."""
    root = len(parent)
    leaps = [np.append(parent, root)]
    while (leaps[-1] < root).any():
        leaps.append(leaps[-1][leaps[-1]])
    for leap in reversed(leaps[:-1]):
        reached = leap[nodes]
        nodes = np.where(reached < limits, reached, nodes)
    return parent[nodes]
