"""The order of the nodes in each column, and of their ports, with few crossings.

This is the barycentre method of Sugiyama, Tagawa and Toda, followed by swaps of neighbours.
"""

from __future__ import annotations

import random
from collections.abc import Iterable
from statistics import fmean

from cascadence.diagrams.drawing.columns import Node, Terminal

_SWEEPS = 3
_SWAP_ROUNDS = 4
# Feedback goes over the top only if that saves more crossings than this.
_OVER_THE_TOP = 2.5


def order(columns: list[list[Node]], attempt: int, thorough: bool) -> None:
    """Attempt 0 starts from the order in which blocks were added, and the others from a shuffle."""
    shuffler = random.Random(attempt)
    for column in columns:
        if attempt > 1:
            column.sort(key=lambda _: shuffler.random())
        column.sort(key=lambda node: -1 if node.overhead else node.backwards)
        _number(column, range(len(column)))
    rightwards = attempt % 2 == 0
    for sweep in range(_SWEEPS + thorough):
        for column in columns if rightwards else reversed(columns):
            _sort(column, rightwards, ports=sweep > 0 and attempt % 4 > 1)
        rightwards = not rightwards
    for _ in range(_SWAP_ROUNDS * thorough):
        if not sum(_swap_nodes(column) + _swap_ports(column) for column in columns):
            break


def _number(column: list[Node], indices: Iterable[int]) -> None:
    for index in indices:
        for side in (column[index].left, column[index].right):
            for place, terminal in enumerate(side, 1):
                terminal.position = index + place / (len(side) + 1)


def _across(terminals: Iterable[Terminal]) -> list[float]:
    """The positions of what these are linked to on the other side of the channel."""
    return [o.position for t in terminals for o in t.links if o.on_right != t.on_right]


def _sort(column: list[Node], rightwards: bool, ports: bool) -> None:
    """Put each node at the mean position of its neighbours in the column just sorted."""
    centres: dict[Node, float] = {}
    loose: list[tuple[int, Node]] = []
    turning: list[tuple[Terminal, Node]] = []
    for index, node in enumerate(column):
        side = node.left if rightwards else node.right
        if ports and any(side is free for free in node.free) and all(_across([t]) for t in side):
            side.sort(key=lambda terminal: fmean(_across([terminal])))
        if positions := _across(side):
            centres[node] = fmean(positions)
        elif node.backwards and (
            partners := [o for t in side for o in t.links if not o.node.backwards]
        ):
            turning.append((max(partners, key=lambda other: other.position), node))
        else:
            loose.append((index, node))
    column[:] = sorted(centres, key=centres.__getitem__)
    for index, node in loose:
        column.insert(index, node)
    # Feedback turns round just below the block that it leaves or enters.
    for partner, node in sorted(turning, key=lambda pair: pair[0].position):
        column.insert(column.index(partner.node) + (not node.overhead), node)
    _number(column, range(len(column)))


def _swap_nodes(column: list[Node]) -> int:
    swaps = 0
    for i in [*range(len(column) - 1), *reversed(range(len(column) - 2))]:
        pair = column[i].terminals, column[i + 1].terminals
        swaps += _swap_if_better(column, i, pair, column, (i, i + 1))
    return swaps


def _swap_ports(column: list[Node]) -> int:
    return sum(
        _swap_if_better(side, i, ([side[i]], [side[i + 1]]), column, (index,))
        for index, node in enumerate(column)
        for side in node.free
        for i in range(len(side) - 1)
    )


def _swap_if_better(
    items: list[Node] | list[Terminal],
    i: int,
    pair: tuple[list[Terminal], list[Terminal]],
    column: list[Node],
    moved: tuple[int, ...],
) -> bool:
    def swap() -> None:
        items[i], items[i + 1] = items[i + 1], items[i]  # type: ignore[assignment]
        _number(column, moved)

    before = _tangle(*pair)
    if not before:
        return False
    swap()
    if _tangle(*pair) < before:
        return True
    swap()
    return False


def _tangle(first: list[Terminal], second: list[Terminal]) -> float:
    """How often the links of some terminals cross those of some others."""
    total = 0.0
    for a in first:
        for b in second:
            if a.on_right != b.on_right:
                continue
            if b in a.links and a.node.backwards != b.node.backwards:
                back, forth = (a, b) if a.node.backwards else (b, a)
                total += _OVER_THE_TOP * ((back.position < forth.position) != back.node.overhead)
            if a.signal == b.signal:
                continue
            for end in a.links:
                low, high = sorted((_around(a), _around(end)))
                inside = low < _around(b) < high
                total += sum(inside != (low < _around(other) < high) for other in b.links)
    return total


def _around(terminal: Terminal) -> float:
    """A place on the rim of the channel: up one wall, then down the other. Links are chords."""
    return -terminal.position if terminal.on_right else terminal.position
