"""The memory of a fractional state: the weighted sum of its past."""

from __future__ import annotations

import numpy as np

from cascadence.models.arrays import Floats
from cascadence.models.grunwald import memory_weights
from cascadence.solver.builder import Builder
from cascadence.solver.kernel import Indices, Matrix, Vector, kernel
from cascadence.solver.native import fast_dot
from cascadence.solver.slots import Slot

_DIRECT_LAGS = 2000


@kernel(writes="past newest total")
def truncated_sum(
    weights: Matrix, previous: Vector, past: Matrix, newest: Indices, total: Vector
) -> None:
    """Each sample is stored twice, so that the window is one straight run of memory."""
    lags = weights.shape[1]
    at = newest[0] - 1 if newest[0] > 0 else lags - 1
    newest[0] = at
    for i in range(total.size):
        past[i, at] = past[i, at + lags] = previous[i]
        total[i] = fast_dot(weights[i], past[i, at:])


def past_sum(
    b: Builder,
    name: str,
    previous: Slot,
    order: Floats,
    *,
    column_order: Floats | None = None,
    memory: int | None = None,
    prehistory: Floats | None = None,
) -> Slot:
    """Σ c_j z[k - j] over the lags 2 <= j <= memory, in the shape of z. Lag 1 is the caller's.

    Call it at the start of sample k, while `previous` still holds z[k - 1]; at k = 0 that must be
    the prehistory, or zero. For a vector z, element i has the weights c_j(order[i]). For a matrix,
    element (i, l) has c_j(order[i]) c_j(column_order[l]). Before sample 0, z is `prehistory`.
    """
    weights = memory_weights(order, memory or _DIRECT_LAGS)
    if column_order is not None:
        weights = weights[:, None] * memory_weights(column_order, memory or _DIRECT_LAGS)
    weights = weights.reshape(previous.size, -1)
    weights[:, 0] = 0.0
    before = np.zeros(previous.size) if prehistory is None else prehistory.ravel()
    total = b.scratch(*previous.shape)
    b.call(
        truncated_sum,
        weights=weights,
        previous=previous,
        past=b.state(f"{name} past", np.repeat(before[:, None], 2 * weights.shape[1], axis=1)),
        newest=b.state(f"{name} position", np.zeros(1, dtype=np.int64)),
        total=total,
    )
    return total
