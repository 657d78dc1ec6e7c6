"""Fractional integration."""

from __future__ import annotations

import numpy as np

from cascadence.blocks.arithmetic import times
from cascadence.blocks.memory import past_sum
from cascadence.models.arrays import Array, Count
from cascadence.models.spec import param
from cascadence.solver.block import Block
from cascadence.solver.builder import Builder
from cascadence.solver.kernel import Vector, kernel
from cascadence.solver.ports import Input, Output, Ports, like


@kernel(writes="integral y")
def integrate(
    order: Vector, x0: Vector, drive: Vector, past: Vector, integral: Vector, y: Vector
) -> None:
    for i in range(y.size):
        integral[i] = drive[i] + order[i] * integral[i] + past[i]
        y[i] = x0[i] + integral[i]


class FractionalIntegrator(Block):
    """y = x0 + z, where Δ^order z[k+1] = dt^order u[k] and z[0] = 0."""

    order: Array = param("Order of integration: one, or one for each component.")
    x0: Array = param("Initial output.", 0.0)
    memory: Count | None = param("How many past samples count. Default: all.", None)

    def ports(self) -> Ports:
        return {"u": Input(), "y": Output(like("u", self.order, self.x0), missing=False)}

    def build(self, b: Builder) -> None:
        shape = b["y"].shape
        order = np.broadcast_to(self.order, shape).ravel()
        integral, drive = (b.state(name, np.zeros(order.size)) for name in ("integral", "drive"))
        past = past_sum(b, "integral", integral, order, memory=self.memory)
        b.call(integrate, order=order, x0=b.spread(self.x0, shape), past=past)
        b.call(times, a=b.dt**order, u=b.spread(b["u"], shape), y=drive)
