"""The rod, and Figures 9 to 13."""

from __future__ import annotations

from typing import Any

import numpy as np

import cascadence as cs
from cascadence.gallery.exhibit import Exhibit

ELEMENTS = np.arange(1, 101)
#: The profiles are those of this sample, shortly before the heater is turned down.
SHOWN = 390
METHODS = {"balanced": "balanced", "Krylov": "krylov"}
#: The paper's manual split of the rod, with which it compares its messages.
MANUAL_ORDERS = [35, 20, 45]


def network(rod: cs.Diagram, scheme: str, method: str, order: Any = 6) -> cs.Diagram:
    return rod.with_({"kf.scheme": scheme, "kf.method": method, "kf.order": order})


def profiles(
    ax: Any, truth: Any, lines: dict[str, Any], dots: dict[str, Any] | None = None
) -> None:
    cs.plot_lines(ELEMENTS, {"rod": truth}, "element", "K above ambient", ax=ax, color="black")
    cs.plot_lines(ELEMENTS, lines, ax=ax, linestyle="--")
    for marker, (label, values) in zip("o.", (dots or {}).items(), strict=False):
        style: Any = {"linestyle": "none", "marker": marker, "markersize": 4, "fillstyle": "none"}
        cs.plot_lines(ELEMENTS, {label: values}, ax=ax, **style)


def rods(exhibit: Exhibit, rod: cs.Diagram, coupled: cs.Diagram) -> None:
    caption = "The two rods: what their sensors read, and their temperatures after 6.5 hours."
    with exhibit.figure("rods", caption, rows=2, columns=2) as axes:
        for (left, right), d, title in zip(
            axes, (rod, coupled), ("paper's", "coupled"), strict=True
        ):
            result = d.run()
            sensors = {f"element {25 * j + 25}": y for j, y in enumerate(result["plant.y"].T)}
            unit, title = "K above ambient", f"The {title} rod"
            cs.plot_lines(result.t / 3600, sensors, "time (h)", unit, title=title, ax=left)
            profiles(right, result["plant.x"][SHOWN], {"superposition": result["kf.x"][SHOWN]})


def hankel_values(exhibit: Exhibit, rod: cs.Diagram) -> None:
    caption = "Figure 9. The rod's Hankel singular values come in threes, one for each pair."
    with exhibit.figure("figure09", caption) as ax:
        cs.plot_hankel(cs.reduce(rod.value("rod"), 6), ax=ax)


def local_estimates(exhibit: Exhibit, rod: cs.Diagram) -> None:
    lines: list[dict[str, Any]] = [{}, {}, {}]
    dots: list[dict[str, Any]] = [{}, {}, {}]
    for label, method in METHODS.items():
        d = network(rod, "dsrkf", method)
        signals = [(f"kf/actuator{j}.x_prior", f"kf/fusion{j}.x") for j in (1, 2, 3)]
        result = d.run(SHOWN + 1, record=["plant.x", *(name for two in signals for name in two)])
        for j, reduction in enumerate(d.value("kf").reductions):
            prior, posterior = (reduction.V @ result[name][SHOWN] for name in signals[j])
            dots[j][f"{label}, prior"], lines[j][f"{label}, posterior"] = prior, posterior
    caption = "Figure 10. In 'dsrkf' each pair estimates the heat of its own actuator only."
    with exhibit.figure("figure10", caption, rows=3) as axes:
        for ax, posteriors, priors in zip(axes, lines, dots, strict=True):
            profiles(ax, result["plant.x"][SHOWN], posteriors, priors)


def fused_estimates(exhibit: Exhibit, rod: cs.Diagram) -> None:
    center = network(rod, "center", "balanced").run(SHOWN + 1)
    reference = network(rod, "reference", "krylov").run(SHOWN + 1)
    truth = center["plant.x"][SHOWN]
    lines = {
        "center, balanced": center["kf.x"][SHOWN],
        "reference, Krylov": reference["kf.x"][SHOWN],
    }
    caption = "Figure 11. The whole profile, fused in a center and in a reference system."
    with exhibit.figure("figure11", caption, rows=2) as (upper, lower):
        profiles(upper, truth, lines)
        errors = {label: x - truth for label, x in lines.items()}
        cs.plot_lines(ELEMENTS, errors, "element", "error (K)", ax=lower)
        for error, estimate in zip(lower.lines, upper.lines[1:], strict=True):
            error.set_color(estimate.get_color())
        lower.get_legend().remove()


def messages(exhibit: Exhibit, rod: cs.Diagram) -> None:
    bars = {}
    for label, order in (("manual split", MANUAL_ORDERS), ("dsrkf", 6)):
        shapes = network(rod, "dsrkf", "krylov", order).check().shapes
        bars[label] = [np.prod(shapes[f"kf/sensor{j}.{port}"]) for port in "Ee" for j in "123"]
    caption = (
        "Figure 12. Each sensor node's information matrix E and vector e, with the orders of the "
        f"paper's manual split ({sum(bars['manual split'])} scalars a step) and with six states "
        f"({sum(bars['dsrkf'])})."
    )
    with exhibit.figure("figure12", caption) as ax:
        groups = [f"{port} of node {j}" for port in "Ee" for j in "123"]
        cs.plot_bars(groups, bars, "scalars per step", log=True, ax=ax)
        ax.set_ylim(bottom=1)


def subspace_estimates(exhibit: Exhibit, rod: cs.Diagram) -> None:
    d = network(rod, "subspace", "krylov-input")
    result = d.run(SHOWN + 1, record=["plant.x", "kf.x", "kf/actuator1.x_prior"])
    prior = d.value("kf").reductions[0].V @ result["kf/actuator1.x_prior"][SHOWN]
    caption = "Figure 13. One actuator node and one sensor node, with six states for the whole rod."
    with exhibit.figure("figure13", caption) as ax:
        posterior = {"posterior": result["kf.x"][SHOWN]}
        profiles(ax, result["plant.x"][SHOWN], posterior, {"prior": prior})
