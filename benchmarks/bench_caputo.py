"""D^0.5 x = -x from x(0) = 1, whose solution is erfcx(√t), against pycaputo's PECE."""

import numpy as np
from harness import seconds, speedup
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import PECE
from pycaputo.stepping import evolve
from scipy.special import erfcx

import cascadence as cs

DT, STEPS = 0.001, 5000
# One run of ours is shorter than a time slice of the scheduler, so a batch is timed.
BATCH = 50


def pece():
    method = PECE(
        ds=(CaputoDerivative(0.5),),
        control=make_fixed_controller(DT, tstart=0.0, nsteps=STEPS),
        source=lambda t, x: -x,
        y0=(np.ones(1),),
        corrector_iterations=1,
    )
    *_, last = (event for event in evolve(method, dtinit=DT) if isinstance(event, StepCompleted))
    return last.t, last.y.item()


def measure():
    d = cs.Diagram(dt=DT)
    d.add("plant", cs.Plant(cs.FractionalModel(-1, order=0.5, continuous=True), x0=1))

    def ours():
        result = d.run(STEPS + 1)
        return result.t[-1], result["plant.x"][-1, 0]

    for t, x in (ours(), pece()):
        assert abs(t - 5) < 1e-9
        assert abs(x - erfcx(np.sqrt(5))) < 3e-7
    taken = seconds(3, ours=lambda: [ours() for _ in range(BATCH)], pece=pece)
    case = "Caputo relaxation, per run of 5,000 steps with its set-up"
    yield speedup(case, "pycaputo PECE", taken["ours"] / BATCH, taken["pece"], 100)
