"""Figures 1 to 7, drawn from the paper's captions."""

from __future__ import annotations

from typing import Any

import numpy as np

import cascadence as cs
from cascadence.gallery.exhibit import Exhibit


def show(exhibit: Exhibit, example: cs.Diagram) -> None:
    caption = "The cascade that is found in the model, with no hint: the paper's (63) and (64)."
    with exhibit.figure("structure", caption) as ax:
        cs.plot_structure(cs.structure(example.value("system")), ax)

    result = example.run()
    t, x, y = result.t, result["plant.x"], result["plant.y"]
    clean = x @ np.transpose(example.value("C"))
    ratios = 10 * np.log10(np.mean(clean**2, axis=0) / 0.001)
    caption = (
        "Figure 1. Input and outputs. The text does not give the input. With this step the "
        f"signal-to-noise ratios are {', '.join(f'{ratio:.1f}' for ratio in ratios)} dB "
        "(printed: 28.7, 38.5, 35.9)."
    )
    with exhibit.figure("figure1", caption) as ax:
        cs.plot_lines(t, {"u": result["u.y"]} | numbered("y", y), "time (s)", ax=ax)

    def states(number: int, caption: str, values: Any) -> None:
        with exhibit.figure(f"figure{number}", f"Figure {number}. {caption}.") as ax:
            cs.plot_lines(t, numbered("x", values), "time (s)", ax=ax)

    states(2, "The true states", x)
    states(3, "The estimates of the centralised filter (FKF)", result["fkf.x"])
    titles = {"fkf": "FKF", "cfkf1": "cascade, case 1", "cfkf2": "cascade, case 2"}
    for number, (name, title) in enumerate(titles.items(), 4):
        caption = f"Figure {number}. Relative errors of the {title}; large while a state is near 0."
        with exhibit.figure(f"figure{number}", caption) as ax:
            percent = 100 * (result[f"{name}.x"][1:] / x[1:] - 1)
            cs.plot_lines(
                t[1:], numbered("x", percent), "time (s)", "error (%)", ax=ax, linewidth=0.7
            )
            ax.set_ylim(-40, 40)
    wrong = example.with_(start=4).run()["cfkf2.x"]
    states(7, "The estimates of the cascade, case 2, from a wrong start and prehistory", wrong)


def numbered(symbol: str, values: Any) -> dict[str, Any]:
    """Columns under the paper's names, which count from 1."""
    return {f"{symbol}{i}": column for i, column in enumerate(values.T, 1)}
