"""The heated rod of Friedrich and Ament, as they identified it and in two harder variants."""

import functools

import numpy as np

import cascadence as cs

DT = 60.0
P3, P4 = 1.8067e-4, 2.2561e-4


@functools.cache
def rod(variant="paper"):
    """Continuous, without noise. "coupled" conducts 100 times better; "offset" has its sensors
    two elements beside the actuators."""
    p1, p2 = (0.043, 0.043) if variant == "coupled" else (4.2812e-4, 4.3048e-4)
    A = p1 * (np.eye(100, k=1) + np.eye(100, k=-1)) - (2 * p2 + P3) * np.eye(100)
    A[0, 0] = A[-1, -1] = -(p2 + P4)
    places = np.array([24, 49, 74])
    B = np.eye(100)[:, places] * [-1, 1, -1]
    C = np.eye(100)[places + 2 * (variant == "offset")]
    return cs.LinearModel(A, B, C, continuous=True)
