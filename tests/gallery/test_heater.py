from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cascadence.gallery import catalog, heater
from cascadence.gallery.exhibit import Exhibit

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
