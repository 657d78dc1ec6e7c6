from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cascadence.gallery import catalog, heater
from cascadence.gallery.exhibit import Exhibit
from cascadence.gallery.heater import cooling

SOURCE = Path(heater.__file__).parent


@pytest.mark.parametrize("folder", ["", "thermal"])
def test_the_log_is_found_in_its_folder_or_below(shared_data, folder):
    assert heater.measured_log(shared_data / folder).path.is_file()


def test_the_real_board(shared_data, tmp_path):
    fit = heater.identify(Exhibit(SOURCE, tmp_path, shared_data))["with sag"]
    result = fit.diagram.run()
    error = (result["temperature"] - result["log.y[2:]"])[heater.FITTED_STEPS :]
    assert fit.rmse < 0.2
    assert np.sqrt(np.mean(error**2)) < 1


def test_without_data_it_says_so_and_recovers_what_it_simulated(tmp_path):
    assert catalog.reproduce("heater", tmp_path).stamp == "simulated data"
    board = pd.read_csv(tmp_path / "parameters.csv")
    assert_allclose(board["value"], np.hstack(list(heater.SIMULATED.values())), rtol=0.05)
    rod = pd.read_csv(tmp_path / "friedrich_parameters.csv")
    assert_allclose(rod["fitted"], rod["simulated with"], rtol=0.003)
    assert {f"friedrich_figure{n}.png" for n in (7, 8)} <= {p.name for p in tmp_path.iterdir()}


def test_the_cooling_curves_have_their_closed_forms(tmp_path):
    exhibit, (p1, p2) = Exhibit(SOURCE, tmp_path), cooling.PRINTED.values()
    element = exhibit.load("element.yaml").with_(p2=p2).run()
    assert_allclose(element["temperature"][:, 0], 20 + 60 * np.exp(-p2 * element.t))
    A = p1 * (np.eye(7, k=1) + np.eye(7, k=-1)) - (2 * p2 + 1.8067e-4) * np.eye(7)
    A[0, 0] = A[6, 6] = -p2 - 2.2561e-4
    steady = 20 - np.linalg.solve(A, 0.03 * np.eye(7)[3])
    rod = exhibit.load("rod.yaml").with_(cooling.PRINTED).run(duration=120_000)
    assert_allclose(rod["temperature"][-1], steady[[0, 3, 6]])
