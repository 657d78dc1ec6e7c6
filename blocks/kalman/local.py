"""The Kalman filter of one node."""

from __future__ import annotations

import numpy as np

from cascadence.blocks.dynamics import Dynamics
from cascadence.blocks.kalman import steps
from cascadence.blocks.kalman.face import Filter
from cascadence.blocks.kalman.steps import Estimate
from cascadence.models.spec import param
from cascadence.solver import linalg
from cascadence.solver.builder import Builder
from cascadence.solver.ports import Output, Ports


class LocalKF(Filter):
    """The Kalman filter of a LinearModel, or the fractional Kalman filter of a FractionalModel.

    `gain` is the filter's K in x = x_prior + K innovation, and S is the innovation's covariance.
    """

    prehistory: bool = param(
        "Take the estimate to have been (x0, P0) at all times before 0, not zero.",
        False,
        keyword=True,
    )

    def ports(self) -> Ports:
        n, p = self.model.n_states, self.model.n_outputs
        return super().ports() | {
            "x_prior": Output(n, missing=False),
            "P_prior": Output((n, n), missing=False),
            "innovation": Output(p, missing=("y",)),
            "S": Output((p, p), missing=False),
            "gain": Output((n, p), missing=False),
        }

    def build(self, b: Builder) -> None:
        model = self.model
        prior, posterior = Estimate(b["x_prior"], b["P_prior"]), Estimate(b["x"], b["P"])
        forcing = Estimate(b.state("drive", np.zeros(model.n_states)), b.constant(model.Q))
        if self.prehistory:
            b.initial("x", self.x0)
            b.initial("P", self.P0)
        dynamics = Dynamics.of(b, model)
        steps.predict(b, dynamics, posterior, forcing, prior, self.x0, self.P0, self.prehistory)
        measured = steps.measured_components(b, self.update_first)
        y = steps.without_feedthrough(b, model)
        steps.correct(b, b.constant(model.C), b.constant(model.R), y, measured, prior, posterior)
        if "u" in b:
            b.call(linalg.multiply, A=model.B, y=forcing.x)
