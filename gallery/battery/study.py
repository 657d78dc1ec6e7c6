"""The fits and the filter. Each is tuned on the training drive alone."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import cascadence as cs
from cascadence.gallery.battery.records import Records
from cascadence.gallery.exhibit import Exhibit

CPE = "R0 + CPE"
_RC = {"r0": (0, 0.1), "polarization/r": (0, 1), "polarization/tau": (1, 1e5)}
#: For each circuit: its file, changes to that, and the bounds of its parameters.
CIRCUITS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    CPE: (
        "cpe.yaml",
        {},
        {"r0": (0, 0.1), "polarization/gain": (0, 1), "polarization/alpha": (0.01, 1)},
    ),
    "R0 + 1 RC": ("rc.yaml", {"r": 0.02, "tau": 20}, _RC),
    "R0 + 2 RC": ("rc.yaml", {}, _RC),
}


def fit_circuit(exhibit: Exhibit, records: Records, name: str) -> Any:
    file, changes, bounds = CIRCUITS[name]
    cell = exhibit.load("cell.yaml").with_(records.curve | {"log.values": records.training})
    cell.replace("polarization", exhibit.load(file).with_(changes))
    with warnings.catch_warnings():  # The fit keeps its warnings, and they go on show.
        warnings.simplefilter("ignore", cs.CascadenceWarning)
        return cs.fit(cell, bounds, match={"voltage": "log.y[1]"})


def voltage_error(fitted: cs.Diagram, drive: Any) -> Any:
    """Simulated - measured, in mV, from the current alone."""
    return 1000 * (fitted.with_({"log.values": drive}).run()["voltage"][:, 0] - drive[:, 1])


def rms(error: Any) -> float:
    return float(np.sqrt(np.mean(error**2)))


def tune_filter(exhibit: Exhibit, records: Records, circuit: Any) -> Any:
    """The filter of the fitted circuit, with the element's process noise by maximum likelihood."""
    values = {key.removeprefix("polarization/"): value for key, value in circuit.values.items()}
    d = exhibit.load("soc.yaml").with_(records.curve | values | {"log.values": records.training})
    return cs.fit(d.with_(guess=1.0), {"drop_noise": (0, None)}, likelihood="kf")


def estimate_soc(tuned: cs.Diagram, drive: Any, guess: float) -> tuple[Any, Any]:
    """The estimate, and the standard deviation that the filter reports."""
    result = tuned.with_({"log.values": drive, "guess": guess}).run(record=["kf.x", "kf.P"])
    return result["kf.x"][:, 0], np.sqrt(result["kf.P"][:, 0, 0])
