"""cascadence run"""

from __future__ import annotations

from pathlib import Path
from typing import Any, get_args

import click

from cascadence.cli import shared
from cascadence.models.errors import SimulationError
from cascadence.solver import export
from cascadence.solver.options import Solver
from cascadence.solver.result import Result


@click.command("run")
@shared.diagram_file
@shared.set_option
@click.option("--steps", type=int, help="Number of samples.")
@click.option("--duration", type=float, help="Length in seconds, both ends included.")
@click.option("--seed", type=int, help="Seed of all randomness.")
@click.option("--runs", type=int, help="Size of the ensemble.")
@click.option("--solver", type=click.Choice(get_args(Solver)), help="For continuous states.")
@click.option("--substeps", type=int, help="Steps of the solver per dt.")
@click.option("--rtol", type=float, help="Relative tolerance of an adaptive solver.")
@click.option("--atol", type=float, help="Absolute tolerance of an adaptive solver.")
@click.option("--record", multiple=True, metavar="SIGNAL", help="Keep only this. Repeatable.")
@click.option("--out", multiple=True, type=shared.PATH, help="Write a .csv, .npz or .mat file.")
@click.option("--plot", type=shared.PATH, help="Write a .png, .svg or .pdf picture.")
def command(
    file: Path,
    settings: tuple[str, ...],
    record: tuple[str, ...],
    out: tuple[Path, ...],
    plot: Path | None,
    **options: Any,
) -> None:
    """Run a diagram file."""
    diagram = shared.open_diagram(file, settings)
    shared.check_outputs(out, export.EXTENSIONS, "a result", diagram)
    shared.check_outputs([plot], (".png", ".svg", ".pdf"), "a picture", diagram)
    try:
        result = diagram.run(record=record or None, progress=shared.in_terminal(), **options)
    except SimulationError as error:
        if error.result is not None:
            _keep_partial(error.result, out)
        raise
    click.echo(repr(result))
    for path in out:
        result.save(path)
        click.echo(f"Wrote {path}")
    if plot:
        result.plot(out=plot)
        click.echo(f"Wrote {plot}")


def _keep_partial(result: Result, out: tuple[Path, ...]) -> None:
    """Under another name, so that it neither replaces nor passes for a whole result."""
    for path in out:
        partial = path.with_suffix(f".partial{path.suffix}")
        result.save(partial)
        click.echo(f"Wrote the first {len(result.t):,} samples to {partial}", err=True)
