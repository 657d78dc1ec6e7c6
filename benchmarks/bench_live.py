"""A filter that is stepped from Python, and a formula that is evaluated in the loop."""

import numpy as np
from bench_kalman import problem, with_filterpy
from harness import seconds, slowdown, speedup

import cascadence as cs


def stepping(steps=20_000):
    model, y = problem(4, 2, [steps])
    d = cs.Diagram()
    d.add("kf", cs.LocalKF(model))

    def ours():
        live = d.start(record=["kf.x", "kf.P"])
        return [live.step({"kf.y": measurement})["kf.x"] for measurement in y]

    np.testing.assert_allclose(ours(), with_filterpy(model, y)[0], atol=1e-9)
    taken = seconds(ours=ours, peer=lambda: with_filterpy(model, y))
    case = "Live Kalman filter, 4 states, 2 outputs, per step"
    return speedup(case, "filterpy", taken["ours"] / steps, taken["peer"] / steps)


def formula(steps=1_000_000):
    def run(block):
        d = cs.Diagram(dt=1e-6, run={"steps": steps})
        d.add("t", cs.Clock()) >> d.add("f", block)
        return d.run

    written = run(cs.Expression("2 * (1 - u**2) * u - sin(u)"))
    compiled = run(cs.Function(lambda u: 2 * (1 - u**2) * u - np.sin(u)))
    np.testing.assert_allclose(written()["f.y"], compiled()["f.y"], atol=1e-14)
    taken = seconds(ours=written, peer=compiled)
    case = "Expression of 6 operations, per step"
    return slowdown(case, "a compiled Function", taken["ours"] / steps, taken["peer"] / steps)


def measure():
    yield stepping()
    yield formula()
