"""The battery's fit on US06. It needs the measured data in ../shared/data, and skips without."""

import sys
import tempfile
from pathlib import Path

from harness import Row, seconds, within

from cascadence.gallery import battery
from cascadence.gallery.battery import records, study
from cascadence.gallery.exhibit import Exhibit

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "battery"


def measure():
    if not DATA.is_dir():
        print("Skipping the battery's fit: its data are not in ../shared/data.", file=sys.stderr)
        return
    exhibit = Exhibit(Path(battery.__file__).parent, Path(tempfile.gettempdir()))

    def read_and_fit():
        return study.fit_circuit(exhibit, records.measured(DATA), study.CPE)

    taken = seconds(repeats=3, ours=read_and_fit)["ours"]
    yield within("Read US06, and fit R0 + CPE to it", taken, 10)
    hwfet = records.measured(DATA).validation
    error = study.rms(study.voltage_error(read_and_fit().diagram, hwfet))
    yield Row(
        "That fit's voltage RMSE on HWFET", "", f"{error:.1f} mV", "", error, " mV", None, 11.5
    )
