"""Running bdsim and jaxonomy at their fastest."""

import contextlib
import io
import logging

import numpy as np


def bdsim_runner(wire_up):
    """`wire_up(diagram, clock)` adds the blocks. Gives run(steps) -> the logged states."""
    import bdsim

    sim = bdsim.BDSim(graphics=False, progress=False, quiet=True, sysargs=False, toolboxes=False)
    d = sim.blockdiagram()
    wire_up(d, d.clock(1.0, "s"))
    with contextlib.redirect_stdout(io.StringIO()):
        d.compile(verbose=False)

    def run(steps):
        with contextlib.redirect_stdout(io.StringIO()):
            return sim.run(d, T=steps, check=False).clock0.X

    return run


def jaxonomy_runners(wire_up, duration, samples, **options):
    """`wire_up(builder, library)` adds the blocks and gives a port. Gives two functions.

    One records the port, as the other sides do. The other gives only its last value, which lets
    XLA compile the whole run into one loop. Both compile on their first call and not again.
    """
    import jax
    import jaxonomy

    logging.getLogger("jaxonomy").setLevel(logging.ERROR)
    builder = jaxonomy.DiagramBuilder()
    port = wire_up(builder, jaxonomy.library)
    d = builder.build()
    context, span = d.create_context(), (0.0, duration)
    settings = jaxonomy.SimulatorOptions(
        max_major_steps=2 * samples, buffer_length=samples + 10, **options
    )

    def recording():
        result = jaxonomy.simulate(d, context, span, settings, recorded_signals={"y": port})
        return np.ravel(result.outputs["y"])

    @jax.jit
    def last_value(start):
        return port.eval(jaxonomy.simulate(d, start, span, settings).context)

    return recording, lambda: np.ravel(last_value(context))
