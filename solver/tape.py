"""Where recorded samples go: one table with a row per sample."""

from __future__ import annotations

import os

import numpy as np

from cascadence.models.arrays import Floats
from cascadence.models.errors import DiagramError
from cascadence.solver.arena import WORD
from cascadence.solver.program import Program
from cascadence.solver.slots import Storage


def memory_limit() -> float:
    """The bytes that a result may take: $CASCADENCE_MEMORY_GB, or half of the machine's memory."""
    setting = os.environ.get("CASCADENCE_MEMORY_GB")
    try:
        if setting:
            return float(setting) * 1e9
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2
    except (AttributeError, OSError, ValueError):
        if setting:
            raise DiagramError(f"CASCADENCE_MEMORY_GB is '{setting}', not a number.") from None
        return 8e9


def check_size(size: int, remedy: str) -> None:
    """Refuse a result of so many bytes before any work is done, if it is past the limit."""
    if size > memory_limit():
        raise DiagramError(
            f"The result would take {size / 1e9:,.1f} GB, and the limit is "
            f"{memory_limit() / 1e9:,.1f} GB. {remedy}, or raise CASCADENCE_MEMORY_GB."
        )


class Tape:
    """The recorded signals of some runs. A signal that all runs share is stored once."""

    def __init__(self, program: Program, rows: int, runs: int) -> None:
        self.program = program
        self.runs = runs
        recorded = {slot.storage for slot in program.recorded.values()}
        lenient = {program.signals[pin].storage for pin in program.missing}
        # In the arena's order, so that a single run is recorded by a single copy.
        storages = sorted(
            (s for s in program.storages() if s in recorded), key=lenient.__contains__
        )
        self._starts: dict[Storage, int] = {}
        width = 0
        for storage in storages:
            self._starts[storage] = width
            width += self._width(storage)
        sizes = {name: self._width(slot.storage) for name, slot in program.recorded.items()}
        largest = max(sizes, key=sizes.__getitem__, default="t")
        remedy = f"The largest signal is {largest}. Record fewer with record=[...], shorten the run"
        check_size(WORD * rows * (width + 1), remedy)
        self.table: Floats = np.empty((rows, width))

    def columns(self, first_run: int) -> dict[Storage, int]:
        """Where each signal of the runs from `first_run` on starts."""
        return {
            storage: start + first_run * storage.size * storage.per_run
            for storage, start in self._starts.items()
        }

    def blank(self, runs: range, first_row: int, last_row: int) -> None:
        """Put NaN where some runs have no samples."""
        for storage, start in self.columns(runs.start).items():
            if storage.per_run:
                self.table[first_row:last_row, start : start + len(runs) * storage.size] = np.nan

    def signals(self, rows: int) -> dict[str, Floats]:
        """Views (runs, rows, *shape) of the first rows, by name."""
        views = {}
        for name, slot in self.program.recorded.items():
            start, copies = self._starts[slot.storage], self.runs if slot.storage.per_run else 1
            columns = self.table[:rows, start : start + self._width(slot.storage)]
            view = columns.reshape(rows, copies, *slot.shape).swapaxes(0, 1)
            shape = (self.runs, rows, *slot.shape)
            views[name] = view if copies == self.runs else np.broadcast_to(view, shape)
        return views

    def _width(self, storage: Storage) -> int:
        return storage.size * (self.runs if storage.per_run else 1)
