"""Options and checks that several commands have."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import click

from cascadence.diagrams.diagram import Diagram
from cascadence.diagrams.files.reader import load
from cascadence.diagrams.files.syntax import parse
from cascadence.models.atomic import extension, refuse_overwriting, replacing

PATH = click.Path(path_type=Path)
diagram_file = click.argument("file", type=PATH)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Change a parameter, such as alpha=0.7 or kf.P0=[1,2]. Repeatable.",
)


def split_setting(setting: str, option: str) -> tuple[str, str]:
    """NAME=VALUE as its two halves."""
    name, equals, value = setting.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise click.UsageError(f"{option} takes NAME=VALUE; got '{setting}'.")
    return name.strip(), value.strip()


def read_value(text: str, option: str) -> Any:
    """A value written as in a diagram file."""
    return parse(text, option).plain()


def open_diagram(file: Path, settings: Iterable[str] = ()) -> Diagram:
    """The diagram in a file, with the changes of --set."""
    pairs = (split_setting(setting, "--set") for setting in settings)
    changes = {name: read_value(value, "--set") for name, value in pairs}
    return load(file).with_(changes) if changes else load(file)


def check_outputs(
    paths: Iterable[Path | None], known: Collection[str], what: str, diagram: Diagram
) -> None:
    """Refuse a bad output name before the work is done, not after."""
    for path in filter(None, paths):
        extension(path, known, what)
        refuse_overwriting(path, diagram.files)


def write_text(text: str, out: Path | None) -> None:
    """To a file, or without one to standard output."""
    if out is None:
        click.echo(text)
        return
    with replacing(out) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def in_terminal() -> bool:
    """Whether someone is watching, so that a progress bar is welcome."""
    return sys.stderr.isatty()
