"""Plant, for a model in continuous time."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cascadence.models.errors import DiagramError
from cascadence.solver.builder import Builder

if TYPE_CHECKING:
    from cascadence.blocks.plant import Plant


def build_continuous(plant: Plant, b: Builder) -> None:
    raise DiagramError("Plant takes a discrete model only.", at="model")
