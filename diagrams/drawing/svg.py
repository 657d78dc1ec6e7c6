"""Marks as SVG, in which text stays text."""

from __future__ import annotations

import math
from html import escape

from cascadence.diagrams.drawing.marks import (
    FONT,
    PAPER,
    RAISED,
    SMALL,
    Box,
    Label,
    Mark,
    Plate,
    printable,
)


def to_svg(marks: list[Mark], page: Box, title: str) -> str:
    width, height = math.ceil(page.right - page.left), math.ceil(page.bottom - page.top)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" role="img" font-family="{FONT}, Verdana, sans-serif" '
        'stroke-linecap="round" stroke-linejoin="round" text-rendering="geometricPrecision" '
        'style="max-width:100%;height:auto">',
        f"<title>{escape(printable(title))}</title>",
        f'<rect width="{width}" height="{height}" fill="{PAPER}"/>',
        *(_element(mark.moved(-page.left, -page.top)) for mark in marks),
        "</svg>",
    ]
    return "\n".join(lines) + "\n"


def _n(value: float) -> str:
    return f"{round(value, 2) + 0.0:.10g}"


def _element(mark: Mark) -> str:
    if isinstance(mark, Label):
        return (
            f'<text x="{_n(mark.x)}" y="{_n(mark.baseline)}" font-size="{_n(mark.size)}" '
            f'text-anchor="{mark.anchor}" fill="{mark.color}">{_spans(mark)}</text>'
        )
    paint = f'fill="{mark.fill or "none"}"'
    if mark.width:
        paint += f' stroke="{mark.color}" stroke-width="{_n(mark.width)}"'
    if isinstance(mark, Plate):
        left, top, right, bottom = mark.box
        return (
            f'<rect x="{_n(left)}" y="{_n(top)}" width="{_n(right - left)}" '
            f'height="{_n(bottom - top)}" rx="{_n(mark.radius)}" {paint}/>'
        )
    points = " ".join(f"{_n(x)},{_n(y)}" for x, y in mark.points)
    return f'<{"polygon" if mark.fill else "polyline"} points="{points}" {paint}/>'


def _spans(label: Label) -> str:
    """Exponents are raised with dy, which more viewers follow than baseline-shift."""
    text, rise = escape(label.runs[0]), RAISED * label.size
    for index, run in enumerate(label.runs[1:]):
        raised = f'dy="{_n(-rise)}" font-size="{_n(SMALL * label.size)}"'
        shift = f'dy="{_n(rise)}"' if index % 2 else raised
        text += f"<tspan {shift}>{escape(run)}</tspan>" if run else ""
    return text
