"""The Van der Pol oscillator, wired from eight blocks and stepped by RK4."""

import numpy as np
from harness import seconds, speedup

import cascadence as cs

MU, DT = 1.5, 0.01


def ours():
    d = cs.Diagram(dt=DT, run={"record": ["x.y"]})
    x, v = d.add("x", cs.Integrator(2.0)), d.add("v", cs.Integrator())
    square, damping = d.add("square", cs.Product()), d.add("damping", cs.Product())
    room, force = d.add("room", cs.Sum("+-")), d.add("force", cs.Sum("+-"))
    d.connect(x, square.u1, square.u2, force.u2)
    d.connect(v, x, damping.u2)
    d.add("one", cs.Constant()) >> room.u1
    square >> room.u2
    room >> damping.u1
    damping >> d.add("mu", cs.Gain(MU)) >> force.u1
    force >> v
    return lambda steps: d.run(steps)["x.y"][:, 0]


def with_pathsim():
    from pathsim import Connection, Simulation
    from pathsim.blocks import Adder, Amplifier, Constant, Integrator, Multiplier, Scope
    from pathsim.solvers import RK4

    x, v, square, damping = Integrator(2.0), Integrator(0.0), Multiplier(), Multiplier()
    room, force, one, mu, scope = Adder("+-"), Adder("+-"), Constant(1.0), Amplifier(MU), Scope()
    wires = [
        Connection(x, square[0], square[1], force[1], scope),
        Connection(v, x, damping[1]),
        Connection(one, room[0]),
        Connection(square, room[1]),
        Connection(room, damping[0]),
        Connection(damping, mu),
        Connection(mu, force[0]),
        Connection(force, v),
    ]
    blocks = [x, v, square, damping, room, force, one, mu, scope]
    simulation = Simulation(blocks, wires, dt=DT, Solver=RK4, log=False)

    def run(steps):
        simulation.run(steps * DT, reset=True)
        return scope.read()[1][0][:steps]

    return run


def measure():
    run, peer = ours(), with_pathsim()
    np.testing.assert_allclose(run(1000), peer(1000), atol=1e-9)
    taken = seconds(ours=lambda: run(10**6), pathsim=lambda: peer(2000))
    yield speedup(
        "Van der Pol under RK4, per step",
        "PathSim",
        taken["ours"] / 1e6,
        taken["pathsim"] / 2000,
        200,
    )
