"""Validation, and the summary that `check` gives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from cascadence.diagrams.flatten import flatten
from cascadence.models.errors import counted
from cascadence.solver.planner import plan
from cascadence.solver.ports import Shape
from cascadence.solver.program import Program

if TYPE_CHECKING:
    from cascadence.diagrams.diagram import Diagram


def prepare(
    diagram: Diagram, record: Iterable[str] | None = None, *, prune: bool = False
) -> Program:
    """Validate a diagram and plan its run. Every way of running one starts here."""
    return plan(flatten(diagram), record, prune=prune)


@dataclass(frozen=True, repr=False)
class Summary:
    """What `check` found in a valid diagram. Print it."""

    name: str
    #: (block path, kernel name) in the order of execution.
    schedule: list[tuple[str, str]]
    #: The shape of every signal.
    shapes: dict[str, Shape]

    @classmethod
    def of(cls, program: Program) -> Summary:
        netlist = program.netlist
        return cls(
            netlist.name,
            [(call.block, call.kernel.name) for call in program.calls],
            {name: program.signals[pin].shape for name, pin in netlist.signals.items()},
        )

    def __repr__(self) -> str:
        lines = [f"'{self.name}' is valid: {counted(len(self.shapes), 'signal')}."]
        lines.append("Order of execution:")
        for number, (block, calls) in enumerate(groupby(self.schedule, lambda call: call[0]), 1):
            lines.append(f"  {number:>3}. {block}: {', '.join(name for _, name in calls)}")
        return "\n".join(lines)
