"""The fractional-order state-space model."""

from __future__ import annotations

from cascadence.models.arrays import Array, Count, as_vector
from cascadence.models.spec import param
from cascadence.models.state_space import StateSpaceModel


class FractionalModel(StateSpaceModel):
    """Δ^order x[k+1] = A x[k] + B u[k] + w[k] and y = C x + D u + v; Caputo when continuous.

    Δ is the Grünwald-Letnikov difference, so order 1 has the transition matrix A + I.
    """

    order: Array = param("One order for all states, or one per state.")
    memory: Count | None = param(
        "How many past samples count. Leave out to keep them all.", None, keyword=True
    )

    def validate(self) -> None:
        super().validate()
        self.normalize(order=as_vector(self.order, self.n_states, "order"))
