"""Tables 1 to 8, each as the paper computed it and with the real estimation error."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

import cascadence as cs
from cascadence.gallery.exhibit import Exhibit, compare
from cascadence.gallery.sierociuk.experiments import (
    INTEGER_PLANT,
    Experiments,
    gain,
    mean_square,
    optimum,
    printed_measure,
)
from cascadence.gallery.sierociuk.printed import TABLE_8, TABLES

Rows = list[dict[str, Any]]
F_ERRORS = (0.1, 0.05, -0.05, -0.1)
_COLUMNS = ("noise", "FKF", "cFKF", "gain %")
_SUBJECTS = {
    1: "fractional plant, negative noise orders",
    2: "fractional plant, positive noise orders",
    3: "a wrong F in the filter, negative noise orders",
    4: "a wrong F in the filter, positive noise orders",
    5: "a wrong noise order in the filter",
    6: "integer plant, negative noise orders",
    7: "integer plant, positive noise orders",
    8: "noise of variable order",
}


def _compared(
    order: Any, names: Iterable[str], printed: Iterable[float], ours: Iterable[float]
) -> Rows:
    return [
        {"order": order, "quantity": name} | compare(theirs, value, within=0.011)
        for name, theirs, value in zip(names, printed, ours, strict=True)
    ]


def _measures(result: cs.Result) -> Sequence[float]:
    fkf, cfkf = printed_measure(result, "fkf"), printed_measure(result, "cfkf")
    return result["noise"].var(ddof=1), fkf, cfkf, gain(fkf, cfkf)


def as_printed(lab: Experiments, number: int) -> Rows:
    if number == 8:
        result = lab.variable_as_printed()
        fkf, *better = (printed_measure(result, name) for name in ("fkf", "cvofkf", "cfkf"))
        values = [result["noise"].var(ddof=1), fkf, *better, *gain(fkf, np.array(better))]
        return _compared("variable", TABLE_8, TABLE_8.values(), values)
    rows: Rows = []
    for order, *printed in TABLES[number]:
        if number in (3, 4):
            right, *wrong = (
                _measures(lab.as_printed(order, 1001, F_error=error))[3] for error in (0, *F_ERRORS)
            )
            names = ["gain %", *(f"change with F {error:+}" for error in F_ERRORS)]
            rows += _compared(order, names, printed, [right, *np.subtract(wrong, right)])
            continue
        if number == 5:
            result = lab.as_printed(0.5, 1501, filter_alpha=order)
        elif number > 5:
            result = lab.as_printed(order, 501, filter_variance=1, **INTEGER_PLANT)
        else:
            result = lab.as_printed(order, 1001)
        rows += _compared(order, _COLUMNS, printed, _measures(result))
    return rows


def _against(printed: float, ours: float) -> dict[str, Any]:
    verdict = "better, as printed" if ours > 0 else "differs: worse than the baseline"
    return {"gain %": ours, "printed gain %": printed, "verdict": verdict}


def real_errors(lab: Experiments, number: int) -> Rows:
    """Tables 1, 2, 6 and 7."""
    rows = []
    for order, *_, printed in TABLES[number]:
        plant = INTEGER_PLANT if number > 5 else {}
        d = lab.real(order, **plant)
        fkf, cfkf = (lab.real_error(order, name, **plant) for name in ("fkf", "cfkf"))
        errors = {"FKF": fkf, "cFKF": cfkf, "optimal": optimum(d)}
        row = {"order": order, "noise": float(d.parameters["noise_variance"]), **errors}
        rows.append(row | _against(printed, gain(fkf, cfkf)))
    return rows


def real_changes(lab: Experiments, number: int) -> Rows:
    """Tables 3 and 4."""
    rows = []
    for order, _, *printed in TABLES[number]:
        baseline, right = lab.real_error(order, "fkf"), lab.real_error(order, "cfkf")
        for error, theirs in zip(F_ERRORS, printed, strict=True):
            wrong = lab.real_error(order, "cfkf", F_error=error)
            change = gain(baseline, wrong) - gain(baseline, right)
            rows.append(
                {"order": order, "F error": error}
                | compare(theirs, change, within=0.011, why="another measure")
            )
    return rows


def real_orders(lab: Experiments) -> Rows:
    """Table 5."""
    fkf, rows = lab.real_error(0.5, "fkf"), []
    for order, *_, printed in TABLES[5]:
        cfkf = lab.real_error(0.5, "cfkf", filter_alpha=order)
        rows.append({"order": order, "FKF": fkf, "cFKF": cfkf} | _against(printed, gain(fkf, cfkf)))
    return rows


def real_variable(lab: Experiments) -> Rows:
    """Table 8."""
    d, result = lab.variable, lab.variable.run()
    baseline, least = mean_square(d, "fkf.x"), optimum(d, "cvofkf")
    rows = []
    for label, name in {"VOFKF": "fkf", "cVOFKF": "cvofkf", "cFKF": "cfkf"}.items():
        error = baseline if name == "fkf" else mean_square(d, f"{name}.x")
        row = {"filter": label, "error": error, "reported P": result[f"{name}.P"][1:, 0, 0].mean()}
        row |= {"optimal": least, "gain %": 0.0, "printed gain %": 0.0, "verdict": "baseline"}
        if name != "fkf":
            row |= _against(TABLE_8[f"{label} gain %"], gain(baseline, error))
        rows.append(row)
    return rows


def with_real_error(lab: Experiments, number: int) -> Rows:
    if number in (3, 4):
        return real_changes(lab, number)
    if number == 5:
        return real_orders(lab)
    return real_variable(lab) if number == 8 else real_errors(lab, number)


def show(exhibit: Exhibit, lab: Experiments) -> dict[int, Rows]:
    """Write all the tables, and return those with the real error."""
    real = {}
    for number, subject in _SUBJECTS.items():
        caption = f"Table {number}, {subject}"
        exhibit.table(
            f"table{number}", f"{caption}: as the paper computed it.", as_printed(lab, number)
        )
        real[number] = with_real_error(lab, number)
        how = (
            "the exact change of the real gain, in points"
            if number in (3, 4)
            else "the exact mean squared estimation error"
        )
        exhibit.table(f"table{number}_real", f"{caption}: {how}.", real[number])
    return real
