import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from support import tracking

import cascadence as cs
from cascadence.cli import main
from cascadence.diagrams.studies import sweep as module

MODEL = cs.FractionalModel(-0.5, 1, 2, order=0.5, Q=1, R=4)
GRID = {"kf.P0": [1, 5, 9], "plant.model.order": [0.3, 0.7]}


def test_each_point_is_the_run_with_those_values():
    d = tracking(MODEL)
    table = cs.sweep(d, GRID, steps=20, runs=3, seed=1)
    assert table["kf.x"].dims == (*GRID, "run", "t", "i1")
    point = {"kf.P0": 5, "plant.model.order": 0.7}
    assert_array_equal(table["kf.x"].sel(point), d.with_(point).run(20, runs=3, seed=1)["kf.x"])


def test_points_that_fail_are_reported_and_the_others_kept():
    with pytest.warns(cs.CascadenceWarning, match="3 of 4 points failed"):
        table = cs.sweep(
            tracking(MODEL), {"kf.P0": [1, -1], "plant.model.A": [-0.5, 1e9]}, steps=99
        )
    errors = table["error"].values
    assert (errors[0, 0], "overflowed" in errors[0, 1], "covariance" in errors[1, 0]) == (
        "",
        True,
        True,
    )
    assert np.isfinite(table["kf.x"]).all(["t", "i1"]).values.tolist() == [
        [True, False],
        [False, False],
    ]


def test_points_of_different_times_and_sizes_share_one_dataset():
    d = cs.Diagram()
    d.add("r", cs.Ramp())
    table = cs.sweep(d, {"dt": [0.1, 0.3], "r.slope": [1, [1, 2]]}, duration=0.3)
    assert table["r.y"].shape == (2, 2, 4, 2)
    assert_array_equal(table["r.y"][1, 0, :, 0], [0, np.nan, np.nan, 0.3])


def test_a_misspelt_parameter_is_one_error():
    with pytest.raises(cs.DiagramError, match="Did you mean 'P0'"):
        cs.sweep(tracking(MODEL), {"kf.p0": [1]}, steps=1)


def test_a_sweep_resumes_and_notices_a_changed_diagram(tmp_path, monkeypatch):
    computed, real = [], module.compute

    def counting(*arguments):
        computed.append(1)
        return real(*arguments)

    monkeypatch.setattr(module, "compute", counting)
    d = tracking(MODEL)
    whole = cs.sweep(d, GRID, steps=10, out=tmp_path)
    lost, cut, *_ = sorted(tmp_path.glob("*.npz"))
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:100])
    xr.testing.assert_identical(cs.sweep(d, GRID, steps=10, out=tmp_path), whole)
    assert len(computed) == 6 + 2
    with pytest.warns(cs.CascadenceWarning, match="have changed"):
        other = cs.sweep(d.with_({"u.after": 2}), GRID, steps=10, out=tmp_path)
    assert len(computed) == 8 + 6
    assert (other["u.y"] == 2).all()


@pytest.mark.parametrize("out", ["s.csv", "s.nc", "folder"])
def test_the_command(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    tracking(MODEL).save("d.yaml")
    flags = "--over kf.P0=1:9:3 --over plant.model.order=0.3,0.7 --steps 4 --runs 5 --seed 1"
    arguments = [
        "sweep",
        "d.yaml",
        *flags.split(),
        "--statistics",
        "rmse(plant.x,kf.x)",
        "--out",
        out,
    ]
    assert CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code == 0
    name = "rmse(plant.x,kf.x)"
    expected = cs.sweep(tracking(MODEL), GRID, steps=4, runs=5, seed=1, statistics=name)[name]
    if out == "s.nc":
        written = xr.load_dataset(out, engine="scipy")["rmse_plant_x_kf_x_"].values
    else:
        written = pd.read_csv(out if "." in out else "folder/sweep.csv")[name].to_numpy()
    assert written.ravel() == pytest.approx(expected.values.ravel())
