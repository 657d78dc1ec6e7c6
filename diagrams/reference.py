"""Descriptions of blocks and models, made from their declarations."""

from __future__ import annotations

import inspect
import typing

from cascadence.models.spec import REQUIRED, Spec


def summary(cls: type[Spec]) -> str:
    """The first paragraph of a type's docstring, on one line."""
    return " ".join((inspect.getdoc(cls) or "").partition("\n\n")[0].split())


def parameter_rows(cls: type[Spec]) -> list[tuple[str, str, str]]:
    """Each parameter's name, default and meaning."""
    rows = []
    for name, declared in cls.declared.items():
        default = "required" if declared.default is REQUIRED else repr(declared.default)
        choices = _choices(cls.annotation(name))
        rows.append((name, default, declared.doc + (f" One of: {choices}." if choices else "")))
    return rows


def describe(cls: type[Spec]) -> str:
    """A type's documentation and parameters, as plain text."""
    lines = [cls.__name__, "", inspect.getdoc(cls) or "", "", "Parameters:"]
    lines += (f"  {name} ({default}): {doc}" for name, default, doc in parameter_rows(cls))
    return "\n".join(lines)


def _choices(annotation: object) -> str:
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return ", ".join(map(str, arguments))
    return ", ".join(filter(None, map(_choices, arguments)))
