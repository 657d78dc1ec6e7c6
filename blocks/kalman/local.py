"""The Kalman filter of one node."""

from __future__ import annotations

from typing import Literal

import numpy as np

from cascadence.blocks.dynamics import Dynamics
from cascadence.blocks.kalman import links, optimal, steps
from cascadence.blocks.kalman.divergence import warn_of_divergence
from cascadence.blocks.kalman.face import Filter
from cascadence.blocks.kalman.stack import Stack
from cascadence.blocks.kalman.steps import Estimate
from cascadence.models.spec import param
from cascadence.solver import linalg
from cascadence.solver.builder import Builder
from cascadence.solver.ports import Output, Ports


class LocalKF(Filter):
    """The Kalman filter of a LinearModel, or the fractional Kalman filter of a FractionalModel.

    `gain` is the filter's K in x = x_prior + K innovation, and S is the innovation's covariance.
    A continuous model is discretized at the block's sample time. The optional input `order`
    replaces a FractionalModel's: the estimate at sample k uses its value at k.
    The optional inputs Ax, Cx, Ke, APA, CPC and APC take the outputs of CrossLinkGains.
    """

    method: Literal["fkf", "optimal"] = param(
        "'fkf' is the published fractional filter, which never revises past estimates. 'optimal' "
        "does: it has the least error, and its P is its true error. For a LinearModel they are "
        "the same.",
        "fkf",
        keyword=True,
    )
    prehistory: bool = param(
        "Take the estimate to have been (x0, P0) at all times before 0, not zero.",
        False,
        keyword=True,
    )

    def ports(self) -> Ports:
        n, p = self.model.n_states, self.model.n_outputs
        return super().ports() | {
            **self.order_port(),
            **links.link_ports(self.model),
            "x_prior": Output(n, missing=False),
            "P_prior": Output((n, n), missing=False),
            "innovation": Output(p, missing=("y",)),
            "S": Output((p, p), missing=False),
            "gain": Output((n, p), missing=False),
        }

    def build(self, b: Builder) -> None:
        model = steps.discrete_model(b, self.model)
        # A Caputo derivative is the Grünwald derivative of a state with a constant past.
        prehistory = self.prehistory or (self.model.continuous and "order" in self.input_ports)
        dynamics = Dynamics.of(b, model)
        prior, posterior = Estimate(b["x_prior"], b["P_prior"]), Estimate(b["x"], b["P"])
        Q = links.process_noise(b, b.constant(model.Q), dynamics)
        forcing = Estimate(b.state("drive", np.zeros(model.n_states)), Q)
        measured = steps.measured_components(b, self.update_first)
        y, R = links.local_measurement(b, steps.without_feedthrough(b, model), b.constant(model.R))
        if self.method == "optimal" and dynamics.remembers:
            links.require_no_correlation(b)
            stack = Stack(b, dynamics, [model.C], prehistory)
            optimal.estimate(b, stack, forcing, R, y, measured, self.x0, self.P0)
        else:
            if prehistory:
                b.initial("x", self.x0)
                b.initial("P", self.P0)
            steps.predict(b, dynamics, posterior, forcing, prior, self.x0, self.P0, prehistory)
            steps.correct(b, b.constant(model.C), R, y, measured, prior, posterior)
            warn_of_divergence(b, dynamics, model.C)
        if "u" in b:
            b.call(linalg.multiply, A=model.B, y=forcing.x)
        links.finish_sample(b, forcing, self.update_first)
