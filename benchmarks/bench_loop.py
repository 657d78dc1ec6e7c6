"""A five-block discrete loop (step, sum, gain, saturation, two-state plant), per step."""

import contextlib
import io

import numpy as np
from harness import seconds, speedup

import cascadence as cs

A, B, C = np.array([[0.9, 0.1], [0.0, 0.8]]), np.array([[0.0], [0.2]]), np.array([[1.0, 0.0]])
GAIN = 3.0


def ours():
    d = cs.Diagram(run={"record": ["plant.y"]})
    error, plant = d.add("error", cs.Sum("+-")), d.add("plant", cs.Plant(cs.LinearModel(A, B, C)))
    d.add("r", cs.Step()) >> error.u1
    error >> d.add("gain", cs.Gain(GAIN)) >> d.add("limit", cs.Saturation(-1, 1)) >> plant
    plant.y >> error.u2
    return lambda steps: d.run(steps)["plant.y"][:, 0]


def with_bdsim():
    import bdsim

    sim = bdsim.BDSim(graphics=False, progress=False, quiet=True, sysargs=False, toolboxes=False)
    d = sim.blockdiagram()
    clock = d.clock(1.0, "s")
    step, error, gain, limit = d.STEP(T=0), d.SUM("+-"), d.GAIN(GAIN), d.CLIP(min=-1, max=1)
    plant = d.LTI_SS_S(clock, A=A, B=B, C=C, x0=[0, 0])
    for wire in (step, error[0]), (plant, error[1]), (error, gain), (gain, limit), (limit, plant):
        d.connect(*wire)
    d.compile(verbose=False)

    def run(steps):
        with contextlib.redirect_stdout(io.StringIO()):
            return sim.run(d, T=steps, check=False).clock0.X[:, 0]

    return run


def measure():
    run, peer = ours(), with_bdsim()
    # bdsim logs the state after each update, so its row k is our sample k + 1.
    np.testing.assert_allclose(run(201)[1:], peer(200), atol=1e-12)
    taken = seconds(ours=lambda: run(10**6), bdsim=lambda: peer(5000))
    yield speedup(
        "Five-block loop, per step", "bdsim", taken["ours"] / 1e6, taken["bdsim"] / 5000, 500
    )
