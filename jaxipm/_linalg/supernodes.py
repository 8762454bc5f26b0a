"""Supernodes: columns of the factor that share their rows, and so form a dense block.

A wide supernode is cut into *panels*. A panel is stored by columns, from its square diagonal block
down. It is described by its list of rows alone, so the tables are smaller than the factor.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxipm._linalg.pattern import Integers, owners, ranks
from jaxipm._linalg.symbolic import Structure

# In units of one term from a table: the fixed cost of a panel, and of each of its columns and
# rows; of adding one entry of an update to its target; and of one dense multiply-add.
PANEL_COST, COLUMN_COST, ROW_COST = 200, 30, 12
SCATTER_COST = 0.7
PRODUCT_COST = 0.4
# What the solves of one iteration spend on a register of entries.
ENTRY_COST = 8


class Blocking(NamedTuple):
    """How a back end works on supernodes."""

    shortest: int  # Subtrees whose columns are all shorter than this are left to the head.
    widest: int  # The most columns of a panel.
    step: int  # The rows that one instruction takes. Panels are padded to allow that anywhere.
    cached: int = 2**31  # The nodes of the head that the cache holds, and that are taken together.

    def cost(self, width: int, below: int) -> float:
        """Of a supernode with so many rows below its diagonal block."""
        height = width + below
        dense = PRODUCT_COST * (height**3 - below**3) / 6 + ENTRY_COST * width * height
        each_panel = PANEL_COST + ROW_COST * height + SCATTER_COST * below**2 / 2
        panels = max(width / self.widest, 1)
        return COLUMN_COST * width + dense / self.step + panels * each_panel


class Groups(NamedTuple):
    """For each node. A supernode is the top part of one subtree, or of several siblings'."""

    top: Integers  # The highest node of its own part.
    last: Integers  # The last node of its supernode.


def amalgamate(structure: Structure, nodes: Integers, blocking: Blocking) -> Groups:
    """Gather these nodes into supernodes, taking in zeros where that pays."""
    size, cost = structure.size, blocking.cost
    parent, below = structure.parent.tolist(), structure.counts.tolist()
    width, top, last = [1] * size, list(range(size)), list(range(size))
    children: dict[int, list[int]] = {}
    for node in nodes.tolist():
        own, count = cost(1, below[node]), below[node]
        sibling, siblings_cost = None, 0.0
        for child in sorted(children.pop(node, []), key=below.__getitem__, reverse=True):
            alone, merged = (
                cost(width[child], below[child]),
                cost(width[node] + width[child], count),
            )
            beside = alone
            if sibling is not None and width[sibling] + width[child] <= blocking.widest:
                beside = cost(width[sibling] + width[child], count + 1) - siblings_cost
            if merged - own <= min(alone, beside):
                top[child], own = node, merged
                width[node] += width[child]
            elif sibling is not None and beside < alone:
                last[child] = sibling
                width[sibling] += width[child]
                siblings_cost += beside
            else:
                sibling, siblings_cost = child, alone
        children.setdefault(parent[node], []).append(node)
    for node in reversed(nodes.tolist()):
        top[node] = top[top[node]]
    first_sibling = np.array(last, np.int64)[top]
    latest = np.zeros(size, np.int64)
    np.maximum.at(latest, first_sibling, np.arange(size))
    return Groups(np.array(top, np.int64), latest[first_sibling])


class Updates(NamedTuple):
    """For each, `length` rows of a panel, from `row` on, are columns of a later panel."""

    target: Integers
    source: Integers
    row: Integers
    length: Integers


class Panels:
    """Of a matrix whose nodes are numbered from zero. The pivots of a panel have one sign.

    The padding's rows are zero, and are listed as one more node, after the last.
    """

    def __init__(
        self,
        supernode: Integers,
        sign: Integers,
        below: tuple[Integers, Integers],
        blocking: Blocking,
    ) -> None:
        """`supernode` is sorted. `below` has the rows and columns of entries outside the blocks."""
        self.size, self.padding = len(supernode), blocking.step - 1
        self._supernode, nodes = supernode, np.arange(self.size)
        rows, columns = below
        keys = np.union1d(self._key(rows, columns), self._key(nodes, nodes))
        ends = np.repeat(np.unique(self._key(self.size, nodes)), self.padding)
        self._keys = np.sort(np.concatenate([keys, ends]))
        self.rows = self._keys % (self.size + 1)  # The lists of all supernodes.

        runs = np.flatnonzero(np.diff(supernode, prepend=-1) | np.diff(sign, prepend=0))
        opens = ranks(np.diff(runs, append=self.size)) % blocking.widest == 0
        self.of_node, self.first = np.cumsum(opens) - 1, np.flatnonzero(opens)
        self.sign, self.width = sign[self.first], np.diff(self.first, append=self.size)
        self.list = np.searchsorted(self._keys, self._key(self.first, self.first))  # In `rows`.
        self.height = np.searchsorted(self._keys, self._key(self.size, self.first)) - self.list
        self.stride = self.height + self.padding
        sizes = self.stride * self.width
        self.start, self.slots = np.cumsum(sizes) - sizes, int(sizes.sum())

    def __len__(self) -> int:
        return len(self.first)

    def slot(self, i: Integers, j: Integers) -> Integers:
        panel = self.of_node[j]
        row = np.searchsorted(self._keys, self._key(i, j)) - self.list[panel]
        return self.start[panel] + (j - self.first[panel]) * self.stride[panel] + row

    @cached_property
    def updates(self) -> Updates:
        """Sorted by target."""
        counts = self.height - self.width
        source = owners(counts)
        row = self.width[source] + ranks(counts)
        target = self.of_node[self.rows[self.list[source] + row]]
        firsts = np.flatnonzero(np.diff(source, prepend=-1) | np.diff(target, prepend=-1))
        fields = target[firsts], source[firsts], row[firsts], np.diff(firsts, append=len(row))
        order = np.argsort(target[firsts], kind="stable")
        return Updates(*(field[order] for field in fields))

    def _key(self, i: Integers | int, j: Integers) -> Integers:
        return self._supernode[j] * (self.size + 1) + i
