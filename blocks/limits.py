"""Blocks that limit a signal."""

from __future__ import annotations

import math

from cascadence.models.arrays import Limit
from cascadence.models.errors import DiagramError
from cascadence.models.spec import param
from cascadence.solver.block import Block
from cascadence.solver.builder import Builder
from cascadence.solver.kernel import Vector, kernel
from cascadence.solver.ports import Input, Output, Ports, like


@kernel(writes="y")
def saturate(low: Vector, high: Vector, u: Vector, y: Vector) -> None:
    for i in range(y.size):
        # Comparisons, unlike min and max, let a missing value through.
        y[i] = low[i] if u[i] < low[i] else high[i] if u[i] > high[i] else u[i]


class Saturation(Block):
    """y = u, kept between low and high."""

    low: Limit = param("Lower limit.", -math.inf)
    high: Limit = param("Upper limit.", math.inf)

    def validate(self) -> None:
        like(self.low, self.high)
        if (self.low > self.high).any():
            raise DiagramError(
                f"Saturation: low ({self.low}) is above high ({self.high}).", at="low"
            )

    def ports(self) -> Ports:
        return {"u": Input(), "y": Output(like("u", self.low, self.high))}

    def build(self, b: Builder) -> None:
        b.call_elementwise(saturate, low=self.low, high=self.high, u=b["u"])
