"""The PID controller."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from cascadence.blocks.arithmetic import combine, times
from cascadence.blocks.limits import clip
from cascadence.blocks.switches import check_limits
from cascadence.models.arrays import Array, Limit, NonNegative, Real
from cascadence.models.errors import DiagramError
from cascadence.models.spec import param
from cascadence.solver import linalg
from cascadence.solver.block import Block
from cascadence.solver.builder import Builder
from cascadence.solver.ports import Input, Output, Ports, filled, like
from cascadence.solver.slots import Slot


class PID(Block):
    """y = (kp + ki / s + kd s / (filter_time s + 1)) u, kept between low and high.

    Against windup, what the limits cut off is fed back to the integral, divided by tracking_time.
    With a sample time, the integral is a forward sum and the derivative a backward difference.
    """

    kp: Real = param("Proportional gain.", 1.0)
    ki: Real = param("Integral gain.", 0.0)
    kd: Real = param("Derivative gain.", 0.0)
    filter_time: NonNegative | None = param(
        "Time constant of the derivative's filter. Default: a tenth of kd / kp.", None
    )
    low: Limit = param("Lower limit of the output.", -math.inf)
    high: Limit = param("Upper limit of the output.", math.inf)
    tracking_time: Annotated[float, Field(gt=0)] | None = param(
        "Time constant of the anti-windup; inf turns it off. Default: kp / ki, or dt if kp is 0.",
        None,
    )
    x0: Array = param("Initial value of the integral term.", 0.0)

    def validate(self) -> None:
        like(self.low, self.high, self.x0)
        check_limits(self, self.low, self.high)
        if self.kd and not self.kp and self.filter_time is None:
            raise DiagramError("PID: without kp, kd needs a filter_time.", at="filter_time")

    def ports(self) -> Ports:
        return {"u": Input(), "y": Output(like("u", self.low, self.high, self.x0))}

    def build(self, b: Builder) -> None:
        y = b["y"]
        u = b.spread(b["u"], y.shape)
        limited = np.isfinite(self.low).any() or np.isfinite(self.high).any()
        demand = b.scratch(*y.shape) if limited else y
        integral = b.constant(filled(self.x0, y.shape))
        if self.ki:
            integral, growth = b.continuous("integral", filled(self.x0, y.shape))
        if self.kp:
            b.call(combine, a=self.kp, u1=u, c=1.0, u2=integral, y=demand)
        else:  # The integral alone has no feedthrough.
            b.call(linalg.assign, u=integral, y=demand)
        if self.kd:
            b.call(combine, a=self.kd, u1=self._slope(b, u), c=1.0, u2=demand, y=demand)
        if limited:
            clip(b, self.low, self.high, demand, y)
        if self.ki and limited:
            lag = self.tracking_time or abs(self.kp / self.ki) or b.dt
            tracking = 1 / (max(lag, b.dt) if b.held else lag)
            b.has_poles(-tracking)
            b.call(combine, a=tracking, u1=y, c=-tracking, u2=demand, y=growth)
            b.call(combine, a=self.ki, u1=u, c=1.0, u2=growth, y=growth)
        elif self.ki:
            b.call_elementwise(times, a=self.ki, u=u, y=growth)

    def _slope(self, b: Builder, u: Slot) -> Slot:
        """s / (filter_time s + 1) u, which is the derivative of the filter's state."""
        lag = abs(self.kd / self.kp) / 10 if self.filter_time is None else self.filter_time
        if b.held:  # This turns the Euler step into the backward one, which is always stable.
            lag += b.dt
        elif not lag:
            raise DiagramError(
                "filter_time = 0 needs a sample_time: a continuous derivative has to be filtered.",
                at="filter_time",
            )
        b.has_poles(-1 / lag)
        filtered, slope = b.continuous("filtered", np.zeros(u.shape))
        b.call(combine, a=1 / lag, u1=u, c=-1 / lag, u2=filtered, y=slope)
        return slope
