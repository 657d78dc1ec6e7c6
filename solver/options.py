"""How a diagram is run: the arguments of `run`, and the `run:` section of a file."""

from __future__ import annotations

from typing import ClassVar

from cascadence.models.arrays import Count, Index, NonNegative
from cascadence.models.errors import CascadenceError, DiagramError
from cascadence.models.spec import Spec, param


class RunOptions(Spec):
    """The settings that decide what a run computes."""

    error_type: ClassVar[type[CascadenceError]] = DiagramError

    steps: Count | None = param("Number of samples, k = 0 .. steps - 1.", None)
    duration: NonNegative | None = param("Length in seconds, both ends included.", None)
    seed: Index | None = param("Seed of all randomness. Without one, one is drawn.", None)
    runs: Count | None = param("Size of the ensemble. Results get a leading axis for it.", None)
    record: list[str] | str | None = param("Signals to keep. Default: top-level outputs.", None)

    def validate(self) -> None:
        if self.steps is not None and self.duration is not None:
            raise DiagramError("Give steps or duration, not both.", at="duration")
        if isinstance(self.record, str):
            self.normalize(record=[self.record])

    def overridden(self, **changes: object) -> RunOptions:
        """These options with others on top. None leaves an option as it is."""
        given = {name: value for name, value in changes.items() if value is not None}
        if given.keys() & {"steps", "duration"}:
            given = {"steps": None, "duration": None} | given
        return self.with_(**given)
