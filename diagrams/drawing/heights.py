"""The height of every row: wires as straight as the order of the columns allows."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from cascadence.diagrams.drawing.columns import Node, Row, Terminal
from cascadence.diagrams.drawing.marks import GRID

CLEARANCE = 12
# Beyond so many rows the linear program takes seconds.
_MAX_OPTIMIZED = 4000
# The pull between neighbours in a column, which only decides where straightness does not.
_COMPACTION = 0.02


def set_heights(columns: list[list[Node]]) -> None:
    stacks = [_rows(column) for column in columns]
    links = [
        (terminal, other)
        for column in columns
        for node in column
        for terminal in node.terminals
        if not terminal.enters
        for other in terminal.links
    ]
    _stack(stacks, links)
    if links and sum(map(len, stacks)) <= _MAX_OPTIMIZED:
        _straighten(stacks, links)


def _rows(column: list[Node]) -> list[Row]:
    rows: list[Row] = []
    for node in column:
        turns = {terminal.turn: [terminal.row] for terminal in node.terminals}
        rows += [*turns.get(-1, []), *(node.rungs or [node.row]), *turns.get(1, [])]
    return list(dict.fromkeys(rows))


def _distance(upper: Row, lower: Row) -> int:
    return GRID * math.ceil((upper.below + CLEARANCE + lower.above) / GRID)


def _stack(stacks: list[list[Row]], links: list[tuple[Terminal, Terminal]]) -> None:
    """From left to right, put each row in line with one before it, or as near below as it fits."""
    guides: dict[Row, tuple[Terminal, Terminal]] = {}
    for a, b in links:
        if a.on_right != b.on_right:
            left, right = (a, b) if a.on_right else (b, a)
            guides.setdefault(right.row, (left, right))
    for stack in stacks:
        for index, row in enumerate(stack):
            wishes = [guides[row][0].y - guides[row][1].offset] if row in guides else []
            if index:
                wishes.append(stack[index - 1].y + _distance(stack[index - 1], row))
            row.y = max(wishes, default=0)


def _straighten(stacks: list[list[Row]], links: list[tuple[Terminal, Terminal]]) -> None:
    """Minimise the weighted vertical length of the wires (Gansner, Koutsofios, North and Vo).

    Every constraint is on a difference, so the corners of this linear program lie on the grid.
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    index = {row: i for i, row in enumerate(row for stack in stacks for row in stack)}
    cost = [0.0] * len(index) + [_weight(*link) for link in links]
    entries: list[tuple[int, int, int]] = []
    limits: list[float] = []

    def at_most(limit: float, *terms: tuple[int, int]) -> None:
        entries.extend((len(limits), variable, factor) for variable, factor in terms)
        limits.append(limit / GRID)

    for stack in stacks:
        for upper, lower in pairwise(stack):
            at_most(-_distance(upper, lower), (index[upper], 1), (index[lower], -1))
            cost[index[upper]] -= _COMPACTION
            cost[index[lower]] += _COMPACTION
    for length, (a, b) in enumerate(links, len(index)):
        for s in (1, -1):
            at_most(s * (b.offset - a.offset), (index[a.row], s), (index[b.row], -s), (length, -1))

    i, j, factors = np.array(entries).T
    matrix = coo_array((factors, (i, j)), shape=(len(limits), len(cost)))
    weights = np.array(cost)
    # A second round forgives the long steps and not the short ones, which leaves fewer bends.
    for _ in range(2):
        solution = linprog(weights, A_ub=matrix, b_ub=limits, method="highs-ds")
        if not solution.success:
            return
        for row, place in index.items():
            row.y = GRID * round(solution.x[place])
        lengths = solution.x[len(index) :].round()
        if not lengths.any():
            return
        weights[len(index) :] /= 1 + lengths / 2


def _weight(a: Terminal, b: Terminal) -> float:
    """How much it matters that a link is straight."""
    if a.on_right == b.on_right:
        return 0.3
    if all(end.node.part is None or end.turn for end in (a, b)):
        return 8
    # Of the branches of a signal, the one on the longest path goes straight on.
    main = b is max(a.links, key=lambda end: (not end.turn, end.node.reach, bool(end.node.part)))
    if not main:
        return 1
    return 3 + (a.node.reach == b.node.reach) + 2 * bool(a.node.part and b.node.part)
