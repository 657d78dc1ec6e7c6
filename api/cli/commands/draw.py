"""cascadence draw"""

from __future__ import annotations

from pathlib import Path

import click

from cascadence.cli import shared


@click.command("draw")
@shared.diagram_file
@shared.set_option
@click.option(
    "--out", required=True, type=shared.PATH, help="Write a .svg, .png, .pdf, .dot or .mmd file."
)
@click.option("--expand", is_flag=True, help="Open every subsystem.")
@click.option(
    "--expand-only", multiple=True, metavar="NAME", help="Open this subsystem. Repeatable."
)
def command(
    file: Path, settings: tuple[str, ...], out: Path, expand: bool, expand_only: tuple[str, ...]
) -> None:
    """Draw a diagram file as a block diagram, even if it does not run yet."""
    shared.open_diagram(file, settings).draw(out, expand=expand_only or expand)
    click.echo(f"Wrote {out}.")
