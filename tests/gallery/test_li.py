"""Traces at sample 100 that were worked out apart from this code, by direct sums."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cascadence as cs
from cascadence.gallery import li
from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.li import table

# Reported and true for Q = 2 I, then reported and true for Q = 2 [1 1; 1 1].
EXPECTED = {
    "augmented 1": (2.453651, 2.606448, 0.073291, 0.074965),
    "augmented 2": (2.514970, 2.725806, 0.111676, 0.114120),
    "augmented 3": (2.489719, 2.695895, 0.117091, 0.118856),
    "augmented centralised": (1.798294, 1.832110, 0.032482, 0.033137),
    "approximate 1": (2.453651, 2.606448, 0.073291, 0.074965),
    "approximate 2": (2.551138, 2.754134, 0.111085, 0.114148),
    "approximate 3": (2.501186, 2.688157, 0.118118, 0.118880),
    "approximate centralised": (1.909939, 1.876030, 0.032478, 0.033138),
    "fusion, matrix": (1.964751, 1.991934, 0.033691, 0.034325),
    "fusion, diagonal": (2.098521, 2.185466, 0.033698, 0.034337),
    "fusion, scalar": (2.372624, 2.555412, 0.033704, 0.034346),
    "fusion, intersection": (2.261975, 2.242751, 0.073291, 0.074965),
}
OPTIMUM = {
    "1": (2.545679, 0.074965),
    "2": (2.642257, 0.114118),
    "3": (2.621571, 0.118856),
    "centralised": (1.801906, 0.033133),
}
both_readings = pytest.mark.parametrize("reading", [0, 1])


def load(name, reading=0):
    return cs.load(Path(li.__file__).parent / f"{name}.yaml").with_({"correlation": reading})


@both_readings
def test_reported_and_true_errors(reading):
    rows = table.rows(load("local", reading), load("fusion", reading))
    assert rows[0]["verdict"] == "differs: below the optimum"
    found = {row["filter"]: (row["reported tr P"], row["true error"]) for row in rows}
    for name, values in EXPECTED.items():
        assert_allclose(found[name], values[2 * reading :][:2], rtol=0, atol=1e-6, err_msg=name)
    if not reading:
        assert_allclose(found["fusion, independent"], [0.7723, 2.2630], rtol=0, atol=1e-4)


@both_readings
@pytest.mark.parametrize("label", OPTIMUM)
def test_the_optimal_filter_reports_its_true_error(label, reading):
    d = table.with_sensor(load("local", reading), table.SENSORS[label])
    assert_allclose(table.traces(d, "optimal"), OPTIMUM[label][reading], rtol=0, atol=1e-6)


@both_readings
def test_fusion_with_the_true_joint_covariance(reading):
    d = load("fusion", reading)
    inside = d["fusion"].block.expand()
    inside.output("all", inside.add("stack", cs.Mux(3)))
    d.add("truth", cs.Mux(3))
    for i in 1, 2, 3:
        inside.connect(f"kf{i}.x", f"stack.u{i}")
        d.connect("plant.x", f"truth.u{i}")
    d.replace("fusion", inside)
    joint = cs.exact_error(d, "truth.y", "fusion.all").covariance
    d.add("informed", cs.FusionCenter(3))
    d.connect(d.add("joint", cs.Constant(joint[-1])), "informed.cross")
    for i, rows in enumerate([[0, 1], [2, 3], [4, 5]], 1):
        d.connect("joint", d.add(f"P{i}", cs.Selector(rows, rows)))
        d.connect("fusion.all", d.add(f"x{i}", cs.Selector(rows)))
        d.connect(f"P{i}", f"informed.P{i}")
        d.connect(f"x{i}", f"informed.x{i}")
    assert_allclose(table.traces(d, "informed"), (1.912572, 0.034317)[reading], rtol=0, atol=1e-6)


@both_readings
@pytest.mark.parametrize("rule", table.RULES)
def test_weights_sum_to_the_identity_from_the_first_sample(rule, reading):
    weights = load("fusion", reading).with_({"fusion.weights": rule}).run()["fusion.weights"]
    assert np.abs(weights.reshape(-1, 2, 3, 2).sum(axis=2) - np.eye(2)).max() < 1e-11


def test_the_printed_traces_are_below_what_is_possible():
    floors = [table.floor(load("local", reading)) for reading in (0, 1)]
    assert_allclose(floors, [2.0606, 0.0615], atol=1e-4)
    assert min(floors) > max(table.PRINTED["augmented 1"], table.PRINTED["approximate 1"])


def test_the_entry_writes_its_figures_and_tables(tmp_path):
    li.reproduce(Exhibit(Path(li.__file__).parent, tmp_path))
    figures = {f"figure{number}.png" for number in range(1, 7)}
    assert {file.name for file in tmp_path.iterdir()} == figures | {"table1.csv", "table1_ones.csv"}
