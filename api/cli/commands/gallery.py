"""cascadence gallery"""

from __future__ import annotations

import importlib
from pathlib import Path

import click

from cascadence.cli import shared


@click.command("gallery")
@click.argument("name", required=False)
@click.option("--out", type=shared.PATH, help="Folder to write to. Default: out/gallery.")
@click.option("--data", type=shared.PATH, help="Folder of measured data, for entries that take it.")
def command(name: str | None, out: Path | None, data: Path | None) -> None:
    """List the gallery, or reproduce the entry NAME, or `all`."""
    # The gallery stands above this layer, so it is found by name.
    catalog = importlib.import_module("cascadence.gallery.catalog")
    if name is None:
        for entry in catalog.names():
            click.echo(f"{entry:<10}  {catalog.description(entry)[0]}")
        return
    out = out or Path("out", "gallery")
    exhibits = {}
    for entry in catalog.names() if name == "all" else [name]:
        exhibit = exhibits[entry] = catalog.reproduce(
            entry, out / entry if name == "all" else out, data
        )
        written = [item for item in exhibit.items if item.picture or item.file]
        click.echo(f"{entry}: wrote {len(written)} figures and tables to {exhibit.out}")
    index = importlib.import_module("cascadence.gallery.index").write_index(exhibits, out)
    click.echo(f"Open {index}")
