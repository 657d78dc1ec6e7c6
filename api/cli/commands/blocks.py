"""cascadence blocks"""

from __future__ import annotations

import textwrap

import click

from cascadence.diagrams.files.registry import all_types, find_type
from cascadence.diagrams.reference import describe, summary


@click.command("blocks")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the block and model types, or describe one."""
    if name:
        click.echo(describe(find_type(name, noun="block or model type")))
        return
    types = all_types()
    width = max(map(len, types))
    for key, cls in types.items():
        click.echo(
            f"{key:<{width}}  {textwrap.shorten(summary(cls), 98 - width, placeholder='...')}"
        )
