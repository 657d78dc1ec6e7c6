"""Marks on a matplotlib figure, for PNG and PDF."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import BoxStyle
from matplotlib.path import Path as Outline

from cascadence.diagrams.drawing.marks import (
    FONT,
    RAISED,
    SMALL,
    Box,
    Label,
    Mark,
    Plate,
    Stroke,
    has_glyph,
    text_width,
)

_PIXELS_PER_INCH = 96
_DPI = 288
_MAX_SIDE, _MAX_AREA = 30_000, 40e6
# The longest side that PDF readers accept.
_MAX_INCHES = 200


def save_picture(marks: list[Mark], page: Box, path: Path, suffix: str) -> None:
    width, height = page.right - page.left, page.bottom - page.top
    inches = min(1 / _PIXELS_PER_INCH, _MAX_INCHES / max(width, height))
    pixels = min(_MAX_SIDE / max(width, height), math.sqrt(_MAX_AREA / (width * height)))
    # The user's style must not change the picture. Journals refuse Type 3 fonts.
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams["pdf.fonttype"] = 42
        matplotlib.rcParams["text.hinting"] = "none"
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(width * inches, height * inches))
        dpi = min(_DPI, pixels / inches)
        is_pdf = suffix == ".pdf"
        # FreeType cannot draw letters smaller than a pixel.
        legible = [m for m in marks if is_pdf or not isinstance(m, Label) or m.size * pixels > 2]
        paint(figure.add_axes((0, 0, 1, 1)), legible, page, points=72 * inches)
        figure.savefig(
            path, format=suffix[1:], dpi=dpi, metadata={"CreationDate": None} if is_pdf else None
        )


def paint(ax: Axes, marks: list[Mark], page: Box, points: float) -> None:
    """`points` is the size in points of one unit of the marks."""
    ax.set(xlim=(page.left, page.right), ylim=(page.bottom, page.top))
    ax.set_axis_off()
    shapes = [mark for mark in marks if not isinstance(mark, Label)]
    ax.add_collection(
        PathCollection(
            [_outline(shape) for shape in shapes],
            facecolors=[shape.fill or "none" for shape in shapes],
            edgecolors=[shape.color for shape in shapes],
            linewidths=[shape.width * points for shape in shapes],
            capstyle="round",
            joinstyle="round",
            snap=False,
        ),
        autolim=False,
    )
    labels = [mark for mark in marks if isinstance(mark, Label)]
    families = _families({letter for label in labels for run in label.runs for letter in run})
    for label in labels:
        x = label.box.left
        for index, run in enumerate(label.runs):
            size = label.size * (SMALL if index % 2 else 1)
            y = label.baseline - index % 2 * RAISED * label.size
            ax.text(
                x, y, run, size=size * points, color=label.color, family=families, parse_math=False
            )
            x += text_width((run,), size)


def _outline(shape: Stroke | Plate) -> Any:
    if isinstance(shape, Stroke):
        closing = shape.points[:1] if shape.fill else ()
        return Outline([*shape.points, *closing], closed=bool(closing))
    left, top, right, bottom = shape.box
    if shape.radius and right - left <= 2.001 * shape.radius >= bottom - top:
        return Outline.circle(((left + right) / 2, (top + bottom) / 2), shape.radius)
    style: Any = BoxStyle.Round(pad=0, rounding_size=shape.radius)
    return style(left, top, right - left, bottom - top, 1)


def _families(letters: set[str]) -> list[str]:
    """The usual font, and then any installed ones that have the letters which it lacks."""
    families = [FONT]
    missing = {letter for letter in letters if not has_glyph(letter)}
    upright = [
        f for f in font_manager.fontManager.ttflist if (f.style, f.weight) == ("normal", 400)
    ]
    for entry in sorted(upright, key=lambda f: ("Sans" not in f.name, f.name, f.fname)):
        if not missing:
            break
        if entry.name.startswith("Last Resort") or not Path(entry.fname).exists():
            continue
        font = font_manager.get_font(entry.fname)
        if found := {letter for letter in missing if font.get_char_index(ord(letter))}:
            families.append(entry.name)
            missing -= found
    return families
