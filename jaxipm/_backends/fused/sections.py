"""Split off the work that the problems of a batch may share, so that it can be done once.

Inputs come in *groups*, such as the matrices or the warm start. A section holds what depends on
some of the groups alone. Which inputs a batch does share is known only at run time. So one kernel
serves them all, and computes the same bits whether it skips a section or not.
"""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

from jaxipm._backends.fused.graph import Node, Region
from jaxipm._backends.fused.routines.base import Workspace
from jaxipm._backends.fused.schedule import Scheduler, Step, place_of

# A set of groups is a mask of bits. This is that of an input which belongs to one problem.
OWN = -1
# A routine that is `volatile` counts as reading this input, which is in a group of its own.
MEMORY, OF_MEMORY = -1, 1 << 30


class Section(NamedTuple):
    steps: list[Step]
    inputs: frozenset[int]  # The numbers of those that it depends on.
    kept: list[Node]  # The scalars, and the owners of the vectors, that later steps read.


def in_sections(
    root: Region, outputs: list[Node], groups: Sequence[int], lanes: int | None
) -> tuple[list[Section], list[Step]]:
    """The sections in their order, and the steps that are left for each problem."""
    scheduler = Scheduler(outputs, lanes)
    sources = {node: scheduler.sources(node) for node in scheduler.needed(root)}
    place = _places(sources, groups)
    last = max([*place.values(), 0]) + 1

    def part(node: Node) -> int:
        return place.get(node, last)

    crossing = [old for new in sources for old in sources[new] if part(old) < part(new)] + outputs
    scheduler.kept = crossing
    inputs: dict[Node, set[int]] = {}
    for node, read in sources.items():
        own = {node.param} if node.op == "input" else {MEMORY} if _is_volatile(node) else set()
        inputs[node] = own.union(*(inputs.get(source, ()) for source in read))

    sections = []
    for number in sorted(set(place.values())):
        nodes = [node for node in sources if part(node) == number]
        steps = scheduler.steps(root, nodes)
        needs = frozenset().union(*(inputs[node] for node in nodes))
        made = (node for node in crossing if part(node) == number)
        kept = dict.fromkeys(node if node.size is None else place_of(node)[0] for node in made)
        sections.append(Section(steps, needs, list(kept)))
    return sections, scheduler.steps(root, [node for node in sources if node not in place])


def _is_volatile(node: Node) -> bool:
    return node.op == "call" and node.param.volatile


def _places(sources: dict[Node, list[Node]], groups: Sequence[int]) -> dict[Node, int]:
    """The section of each node that has one. Only a routine or a loop is worth a new section."""
    masks: dict[Node, int] = {}
    for node, read in sources.items():
        own = groups[node.param] if node.op == "input" else OF_MEMORY * _is_volatile(node)
        masks[node] = functools.reduce(operator.or_, (masks.get(old, 0) for old in read), own)
    heavy = {masks[node] for node in sources if node.op in ("call", "loop")} - {0, OWN}
    order = sorted(heavy, key=lambda mask: (mask.bit_count(), mask))
    place = {}
    for node, mask in masks.items():
        if fitting := [number for number, wider in enumerate(order) if mask | wider == wider]:
            place[node] = fitting[0]
    # A workspace belongs where it is first used. Beside a memory, it may hold what is remembered.
    lasting = [number for number, mask in enumerate(order) if mask & OF_MEMORY][-1:]
    for node in [node for node in place if isinstance(node.param, Workspace)]:
        del place[node]
        if users := [number for user, number in place.items() if node in sources[user]] + lasting:
            place[node] = min(users)
    return place
