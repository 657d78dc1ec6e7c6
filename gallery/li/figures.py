"""Figures 1 to 5, drawn from the paper's descriptions of them, and a sensor that fails."""

from __future__ import annotations

import numpy as np

import cascadence as cs
from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.li.table import with_sensor

_NODES = {f"sensor {i}": f"fusion/kf{i}" for i in (1, 2, 3)} | {"fused": "fusion"}
_RUNS = 300
_OUTAGE = 30, 60


def local_estimates(exhibit: Exhibit, local: cs.Diagram) -> None:
    result = local.run()
    captions = {
        "augmented": "Figure 1. Sensor 1 with the augmented filter (Theorem 1).",
        "approximate": "Figure 2. Sensor 1 with the non-augmented filter (Theorem 2). For this "
        "sensor's delay of 1 it is the same filter.",
    }
    for number, (block, caption) in enumerate(captions.items(), 1):
        with exhibit.figure(f"figure{number}", caption, rows=2) as axes:
            for i, ax in enumerate(axes):
                cs.plot_estimate(result, f"plant.x[{i}]", f"{block}.x[{i}]", ax=ax)


def ensemble(exhibit: Exhibit, local: cs.Diagram) -> None:
    caption = (
        f"Figure 3. The mean squared error of the two methods over {_RUNS} runs, and its exact "
        "value. Their difference is far smaller than the scatter of so few runs."
    )
    blocks = "augmented", "approximate"
    with exhibit.figure("figure3", caption, rows=3) as axes:
        for number, ax in enumerate(axes, 1):
            d = with_sensor(local, f"s{number}")
            result = d.run(runs=_RUNS, record=["plant.x", *(f"{block}.x" for block in blocks)])
            sampled = {
                block: np.square(result[f"{block}.x"] - result["plant.x"]).sum(axis=2).mean(axis=0)
                for block in blocks
            }
            exact = {
                f"{block}, exact": cs.exact_error(d, "plant.x", f"{block}.x").mse.sum(axis=1)
                for block in blocks
            }
            cs.plot_lines(result.t, sampled, ax=ax, linewidth=0.8)
            cs.plot_lines(result.t, exact, "sample", f"sensor {number}", ax=ax, linestyle="--")


def fused_estimate(exhibit: Exhibit, fusion: cs.Diagram) -> None:
    result = fusion.run(record=["plant.x", *(f"{path}.x" for path in _NODES.values())])
    caption = "Figure 4. The three local estimates and their fusion, and beside them their errors."
    with exhibit.figure("figure4", caption, rows=2, columns=2) as axes:
        for i, (left, right) in enumerate(axes):
            truth = result["plant.x"][:, i]
            lines = {label: result[f"{path}.x"][:, i] for label, path in _NODES.items()}
            errors = {label: line - truth for label, line in lines.items()}
            lines["true"] = truth
            cs.plot_lines(result.t, lines, "sample", f"x[{i}]", ax=left, linewidth=0.8)
            cs.plot_lines(result.t, errors, "sample", "error", ax=right, linewidth=0.8)


def ellipses(exhibit: Exhibit, fusion: cs.Diagram) -> None:
    result = fusion.run(record=[f"{path}.P" for path in _NODES.values()])
    reported = {label: result[f"{path}.P"][-1] for label, path in _NODES.items()}
    true = {
        label: cs.exact_error(fusion, "plant.x", f"{path}.x").covariance[-1]
        for label, path in _NODES.items()
    }
    caption = "Figure 5. The error ellipses at sample 100, as reported and as they really are."
    with exhibit.figure("figure5", caption, columns=2) as axes:
        for ax, (title, covariances) in zip(
            axes, {"reported": reported, "true": true}.items(), strict=True
        ):
            cs.plot_ellipses(covariances, sigmas=1, ax=ax).set_title(title)


def failing_sensor(exhibit: Exhibit, fusion: cs.Diagram) -> None:
    d = fusion.with_({"link.outages": [_OUTAGE]})
    result = d.run(record=["fusion.P"])
    errors = {
        label: cs.exact_error(d, "plant.x", f"{path}.x").mse.sum(axis=1)
        for label, path in _NODES.items()
    }
    fused = {
        "true": errors["fused"],
        "reported": np.einsum("kaa->k", result["fusion.P"]),
        "true, with no failure": cs.exact_error(fusion, "plant.x", "fusion.x").mse.sum(axis=1),
    }
    caption = (
        f"Figure 6, not in the paper. Sensor 1 is silent from sample {_OUTAGE[0]} until "
        f"{_OUTAGE[1]}. Its filter goes on predicting, the fused estimate loses little, and both "
        "recover."
    )
    with exhibit.figure("figure6", caption, rows=2) as (upper, lower):
        cs.plot_lines(result.t, errors, None, "mean squared error", ax=upper)
        cs.plot_lines(result.t, fused, "sample", "that of the fusion", ax=lower)
