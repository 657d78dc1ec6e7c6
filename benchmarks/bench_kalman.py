"""The ordinary Kalman filter, per step. Both sides keep x and P of every step."""

import numpy as np
from filterpy.kalman import KalmanFilter
from harness import seconds, speedup

import cascadence as cs


def problem(n, p, shape):
    rng = np.random.default_rng(0)
    A = 0.95 * np.linalg.qr(rng.normal(size=(n, n)))[0]
    return cs.LinearModel(A, C=rng.normal(size=(p, n)), Q=0.1, R=1), rng.normal(size=(*shape, p))


def filtering(model, y):
    d = cs.Diagram(run={"record": ["kf.x", "kf.P"]})
    d.add("y", cs.Samples(y, per_run=y.ndim == 3)) >> d.add("kf", cs.LocalKF(model))
    return d


def with_filterpy(model, y):
    peer = KalmanFilter(model.n_states, model.n_outputs)
    peer.F, peer.H, peer.Q, peer.R = model.A, model.C, model.Q, model.R
    peer.x = np.zeros(model.n_states)
    x, P = np.empty((len(y), *peer.x.shape)), np.empty((len(y), *peer.P.shape))
    for k, measurement in enumerate(y):
        peer.update(measurement)
        x[k], P[k] = peer.x, peer.P
        peer.predict()
    return x, P


def one_series(n, p, steps, target):
    model, y = problem(n, p, [steps])
    d = filtering(model, y)
    x, P = with_filterpy(model, y)
    np.testing.assert_allclose(d.run()["kf.x"], x, atol=1e-9)
    np.testing.assert_allclose(d.run()["kf.P"], P, atol=1e-9)
    taken = seconds(ours=d.run, peer=lambda: with_filterpy(model, y))
    case = f"Kalman filter, {n} states, {p} outputs, per step"
    yield speedup(case, "filterpy", taken["ours"] / steps, taken["peer"] / steps, target)


def measure():
    yield from one_series(4, 2, 50_000, 60)
