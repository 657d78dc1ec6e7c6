"""Figures 1 to 9, drawn from the paper's descriptions of them, and a summary of the tables."""

from __future__ import annotations

from typing import Any

import cascadence as cs
from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.sierociuk.experiments import INTEGER_PLANT, Experiments, paper_sequence
from cascadence.gallery.sierociuk.tables import Rows

_INTERVALS = ((200, 400), (600, 800), (0, 1000))


def constant_order(exhibit: Exhibit, lab: Experiments) -> None:
    z = paper_sequence(1501)
    mu = lab.noise(z)["noise.x"][:, 0]
    caption = f"Figure 1. Noise of order 0.5, with variance {mu.var(ddof=1):.3f} (printed: 2.42)."
    with exhibit.figure("figure1", caption) as ax:
        lines = {"original": z, "order 0.5": mu}
        cs.plot_lines(range(len(z)), lines, "sample", "noise", ax=ax, linewidth=0.6)

    for number, orders, lags in (2, (0.2, 0.5, 0.8), 100), (3, (-0.2, -0.5, -0.8), 10):
        caption = f"Figure {number}. Autocorrelation. The text does not give the paper's orders."
        with exhibit.figure(f"figure{number}", caption) as ax:
            series = {f"order {a}": lab.noise(z, alpha=a)["noise.x"] for a in orders}
            cs.plot_autocorrelation({"original": z} | series, lags, ax=ax)

    runs = {
        "the paper's measure": (lab.as_printed(-0.5, 501, filter_variance=1, **INTEGER_PLANT), "y"),
        "estimation error": (lab.real(-0.5, **INTEGER_PLANT).run(501), "x"),
    }
    caption = (
        "Figure 4. The integer plant with noise of order -0.5. Above, 2x minus the estimate, with "
        "one sequence for both noises; below, x minus the estimate, with independent noises."
    )
    with exhibit.figure("figure4", caption, rows=2) as axes:
        for ax, (label, (result, port)) in zip(axes, runs.items(), strict=True):
            errors = {
                name: result[f"plant.{port}"][:, 0] - result[f"{name.lower()}.x"][:, 0]
                for name in ("cFKF", "FKF")
            }
            cs.plot_lines(result.t, errors, "sample", label, ax=ax, linewidth=0.6)


def variable_order(exhibit: Exhibit, lab: Experiments) -> None:
    result, z = lab.variable_as_printed(), paper_sequence(1501)
    panels = {"original": z, "variable order": result["noise"], "order": result["order"]}
    with exhibit.figure("figure5", "Figure 5. Noise of variable order.", rows=3) as axes:
        for ax, (label, values) in zip(axes, panels.items(), strict=True):
            cs.plot_lines(result.t, {label: values}, "sample", ax=ax, linewidth=0.7)

    for number, label, values in (6, "noise", result["noise"]), (8, "output", result["plant.y"]):
        caption = f"Autocorrelation of the {label} with variable order"
        with exhibit.figure(f"figure{number}", f"Figure {number}. {caption}.") as ax:
            cs.plot_autocorrelation({"original noise": z, label: values}, 100, ax=ax)
        caption = f"Figure {number + 1}. {caption}, over parts of the run."
        with exhibit.figure(f"figure{number + 1}", caption) as ax:
            parts = {f"samples {a} to {b}": values[a:b] for a, b in _INTERVALS}
            cs.plot_autocorrelation(parts, 50, ax=ax)


def summary(exhibit: Exhibit, rows: Rows) -> None:
    def column(name: str) -> Any:
        return [row[name] for row in rows]

    caption = "Tables 1 and 2. The cFKF's printed gain is largest where its real error is worst."
    with exhibit.figure("summary", caption, rows=2) as (upper, lower):
        gains = {"printed": column("printed gain %"), "real": column("gain %")}
        cs.plot_lines(column("order"), gains, None, "gain of the cFKF (%)", ax=upper, marker=".")
        errors = {name: column(name) for name in ("FKF", "cFKF", "optimal")}
        cs.plot_lines(
            column("order"),
            errors,
            "order of the noise",
            "mean squared error",
            ax=lower,
            marker=".",
        )
