"""Figures 1 to 6, drawn from the paper's captions, and the traces over time."""

from __future__ import annotations

import numpy as np

import cascadence as cs
from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.kwater.tables import WA, gains

FILTERS = ("local", "sequential", "centralised")


def show(exhibit: Exhibit, example: cs.Diagram) -> None:
    chain = example.value("chain").with_values()
    with exhibit.figure("figure1", "Figure 1. The serial object, as found with no hint.") as ax:
        cs.plot_structure(cs.structure(chain), ax)
    caption = "Figure 2. The sequential filter: a link carries an estimate, an innovation or both."
    exhibit.drawing("figure2.png", caption, cs.SequentialFilter(chain, steady=True).expand())

    course = gains(chain.with_values(R=1.2), WA, steps=401, dt=0.05)
    first, second = course[0, 0][-1, :, 0]
    caption = (
        "Figure 3. The Riccati equation from P0 = I, with V = 1.2 and the indefinite W of Table 1: "
        f"it ends with P11 P22 - P12² = {np.linalg.det(course.P[-1, :2, :2]):.2f}. The gain ends "
        f"at ({first:.4f}, {second:.4f}); printed: (-1.9959, 0.9957)."
    )
    with exhibit.figure("figure3", caption) as ax:
        elements = {f"P{i + 1}{j + 1}": course.P[:, i, j] for i, j in ((0, 0), (0, 1), (1, 1))}
        cs.plot_lines(course.t, elements, "time (s)", ax=ax)

    result = example.run()
    t, difference = result.t, result["sequential.x"] - result["local.x"]
    deviation = np.sqrt(result["sequential.P"][-1].diagonal())
    for number, part, names in (4, 1, ["sequential"]), (5, 2, ["local", "sequential"]):
        caption = (
            f"Figure {number}. Sub-object {part}, with the valid W. Its first state shows only "
            "faintly in the second, which is the one that is measured. So its error stays large: "
            f"the filter reports a standard deviation of {deviation[2 * part - 2]:.1f}. The plant "
            f"starts at {example.value('start'):g} and the filters at 0."
        )
        with exhibit.figure(f"figure{number}", caption, rows=2) as axes:
            for i, ax in enumerate(axes):
                state = 2 * (part - 1) + i
                lines = {name: result[f"{name}.x"][:, state] for name in ["plant", *names]}
                cs.plot_lines(t, lines, "time (s)", f"state {i + 1}", ax=ax, linewidth=0.9)
    caption = "Figure 6. The sequential estimate of sub-object 2 minus the local one."
    with exhibit.figure("figure6", caption) as ax:
        lines = {f"state {i - 1}": difference[:, i] for i in (2, 3)}
        cs.plot_lines(t, lines, "time (s)", ax=ax, linewidth=0.9)
    with exhibit.figure("traces", "The error covariances over time, from P0 = I.") as ax:
        lines = {name: np.trace(result[f"{name}.P"], axis1=1, axis2=2) for name in FILTERS}
        cs.plot_lines(t, lines, "time (s)", "trace of the error covariance", ax=ax)
