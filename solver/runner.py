"""Runs a program to its end, in frames short enough for progress to show and Ctrl-C to work."""

from __future__ import annotations

import secrets
import time
from collections.abc import Iterator

import numpy as np

from cascadence.models.errors import DiagramError, SimulationError, warn
from cascadence.solver.machine import Machine
from cascadence.solver.program import Program
from cascadence.solver.result import Result
from cascadence.solver.tape import Tape

_FRAME_SECONDS = 0.05
_LANES = 64


def frames(machine: Machine, steps: int) -> Iterator[int]:
    """The ticks at which to pause: the caller advances the machine to each in turn."""
    size = 16
    while machine.tick < steps and not machine.stopped:
        began = time.perf_counter()
        yield min(machine.tick + size, steps)
        took = max(time.perf_counter() - began, 1e-6)
        size = max(1, min(16 * size, int(size * _FRAME_SECONDS / took)))


def require_driven(program: Program) -> None:
    """Only a live simulation has anything to drive a diagram's own Inports."""
    for name in program.netlist.inputs:
        raise DiagramError(
            f"Nothing drives the Inport '{name}'. Step the diagram with start(), use it as a "
            "subsystem, or replace the Inport by a source.",
            origin=program.netlist.origins.get(name),
        )


def run(program: Program, progress: bool = False) -> Result:
    """Compute every run that the options ask for."""
    from tqdm import tqdm

    with program.netlist.located():
        steps = program.length()
    options = program.options
    seed = secrets.randbits(32) if options.seed is None else options.seed
    asked = options.runs or next(iter(program.run_counts.values()), None)
    runs = asked or 1
    tape = Tape(program, steps, runs)
    alarms: dict[str, None] = {}

    def result(rows: int) -> Result:
        for message in alarms:
            warn(message)
        signals = {name: s if asked else s[0] for name, s in tape.signals(rows).items()}
        netlist = program.netlist
        return Result(
            np.arange(rows, dtype=np.float64) * netlist.dt,
            signals,
            name=netlist.name,
            seed=seed,
            runs=asked,
            scopes=netlist.scopes,
            warnings=list(alarms),
            files=netlist.files,
        )

    lanes = _LANES if program.runs_together else 1
    machine = None
    with tqdm(total=steps * runs, disable=not progress, delay=1, unit="step", leave=False) as bar:
        for first in range(0, runs, lanes):
            batch = range(first, min(first + lanes, runs))
            if machine is None or machine.arena.lanes != len(batch):
                machine = Machine(program, len(batch))
            machine.record_to(tape.columns(first))
            machine.start(seed, first)
            try:
                for until in frames(machine, steps):
                    bar.update((until - machine.tick) * len(batch))
                    machine.advance(until, tape.table[machine.tick :])
            except SimulationError as error:
                alarms |= dict.fromkeys(machine.alarms())
                tape.blank(range(batch.stop, runs), 0, machine.tick)
                error.result = result(machine.tick)
                raise
            alarms |= dict.fromkeys(machine.alarms())
    return result(steps)
