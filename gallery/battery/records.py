"""The cell's data: measured by Kollmeyer, or else simulated."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import cascadence as cs

CAPACITY = 2.9  # Ah
LOWEST_SOC = 0.2
SOC_POINTS = np.linspace(0, 1, 51)
#: The cell that stands in for the real one.
SIMULATED = {"r0": 0.012, "polarization/gain": 0.015, "polarization/alpha": 0.2}


@dataclass(frozen=True)
class Records:
    """Two drives from full charge, as rows of current and voltage, one for each second."""

    names: tuple[str, str]
    training: Any
    validation: Any
    #: The diagrams' parameters for the open-circuit voltage.
    curve: dict[str, Any]


def counted_soc(drive: Any) -> Any:
    """The state of charge at the start of each second."""
    return 1 + (np.cumsum(drive[:, 0]) - drive[:, 0]) / (3600 * CAPACITY)


def _cut(drive: Any) -> Any:
    return drive[: np.argmax(counted_soc(drive) < LOWEST_SOC) or None]


def measured(folder: Path) -> Records:
    """From the folder with the three .mat files, or the one above it."""
    folder = folder / "battery" if (folder / "battery").is_dir() else folder
    slow = cs.read_data(folder / "ocv_c20_25degC.mat", ["Current", "Voltage", "Ah"])
    discharge = slow[slow["Current"] < 0][::-1]
    soc = 1 + (discharge["Ah"] - slow["Ah"].iloc[0]) / CAPACITY
    curve = {
        "soc_points": SOC_POINTS,
        "ocv_points": np.interp(SOC_POINTS, soc, discharge["Voltage"]),
    }
    # The tester logs about ten uneven rows a second, with a few gaps of two seconds.
    options: dict[str, Any] = {"time": "Time", "dt": 1, "resample": "mean", "report": False}
    us06, hwfet = (
        _cut(cs.read_data(folder / name, ["Current", "Voltage"], **options).to_numpy())
        for name in ("us06_25degC.mat", "hwfet_25degC.mat")
    )
    return Records(("US06", "HWFET"), us06, hwfet, curve)


def simulated(cell: cs.Diagram) -> Records:
    """Random drives of a cell that does have a constant-phase element, with 5 mV of noise."""
    rng, soc = np.random.default_rng(1), SOC_POINTS
    ocv = 3.45 + 0.25 * soc + 0.48 * soc**2 - 0.25 * np.exp(-8 * soc)
    curve = {"soc_points": soc, "ocv_points": ocv}
    drives = []
    for mean, spread, seconds in ((-2.0, 3.0, 6), (-1.3, 1.0, 20)):
        drive = np.zeros((9000, 2))
        drive[:, 0] = np.repeat(rng.normal(mean, spread, len(drive) // seconds), seconds)
        drive = _cut(drive)
        voltage = cell.with_(SIMULATED | curve | {"log.values": drive}).run()["voltage"][:, 0]
        drive[:, 1] = rng.normal(voltage, 0.005)
        drives.append(drive)
    return Records(("a harsh cycle", "a gentle cycle"), drives[0], drives[1], curve)
