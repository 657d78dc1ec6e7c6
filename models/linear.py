"""The integer-order state-space model."""

from __future__ import annotations

from cascadence.models.arrays import SystemMatrix
from cascadence.models.spec import param
from cascadence.models.state_space import StateSpaceModel


class LinearModel(StateSpaceModel):
    """x[k+1] = A x + B u + w and y = C x + D u + v; dx/dt on the left when continuous.

    A scalar Q or R is that multiple of I, and a vector is the diagonal.
    """

    D: SystemMatrix = param("Feedthrough, p x m.", None)
    Q: SystemMatrix = param("Covariance of the process noise w.", None)
    R: SystemMatrix = param("Covariance of the measurement noise v.", None)
    continuous: bool = param("Continuous time, with Q and R as intensities.", False)
