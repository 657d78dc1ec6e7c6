"""Grünwald-Letnikov weights."""

from __future__ import annotations

import numpy as np

from cascadence.models.arrays import Floats


def memory_weights(order: Floats, lags: int) -> Floats:
    """c_j = -(-1)^j binom(order, j) for j = 1 .. lags, along a new last axis.

    With them, Δ^order x[k] = x[k] - Σ c_j x[k - j].
    """
    j = np.arange(1, lags + 1)
    return -np.cumprod((j - 1 - np.asarray(order, dtype=float)[..., None]) / j, axis=-1)
