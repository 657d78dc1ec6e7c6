"""The printed local gains, and cross gains that were worked out apart from this code."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cascadence as cs
from cascadence.gallery import catalog, kwater
from cascadence.gallery.kwater import tables

CROSS = [  # K_21 and K_31, for each row of Tables 1 to 3
    (-0.5156, 0.4124, 0.3112, 0.0215),
    (-0.4125, 0.3299, 0.1992, 0.0137),
    (-0.3609, 0.2887, 0.1525, 0.0105),
    (-0.4217, 0.0264, 0.1737, -0.0177),
    (-0.4545, -0.0095, 0.1972, -0.0248),
    (-0.4789, 0.0303, 0.0280, -0.0230),
    (-0.4872, 0.3128, 0.0945, 0.0264),
    (-0.5701, 0.1207, -0.4843, -0.0071),
    (-0.3221, 0.0855, -0.2778, -0.0007),
    (-0.8863, 0.1405, -0.7879, -0.0098),
]
ROWS = [row for table in tables.TABLES.values() for row in table]


@pytest.fixture(scope="module")
def chain():
    return cs.load(Path(kwater.__file__).parent / "example.yaml").value("chain")


@pytest.mark.parametrize(("printed", "cross"), list(zip(ROWS, CROSS, strict=True)))
def test_every_row(chain, printed, cross):
    K = tables.gains(tables.varied(chain, printed.V, printed.link), printed.W)
    for i in range(3):
        assert_allclose(K[i, i].ravel(), printed.local, atol=5e-5)
    assert_allclose(K.K[2:, 0], cross, atol=5e-5)
    assert_allclose(K[2, 1], K[1, 0], atol=1e-10)


def test_the_whole_entry(tmp_path):
    items = catalog.reproduce("kwater", tmp_path).items
    assert len(list(tmp_path.glob("figure[1-6].png"))) == 6
    assert any("ends at (-1.9959, 0.9957)" in item.caption for item in items)
    expected = [
        [20.6929, 19.2927, 18.6275],
        [26.4886, 24.2166, 22.8197],
        [18.6578, 17.5568, 17.0059],
    ]
    (traces,) = (item.table for item in items if item.file == "traces.csv")
    assert_allclose(traces[["local", "sequential", "centralised"]], expected, atol=5e-5)


def test_the_misprint_explains_the_printed_cross_gains(chain):
    rows = [*ROWS[:6], ROWS[6]._replace(link=tables.EYE), *ROWS[7:]]
    models = [tables.varied(chain, row.V, row.link) for row in rows]
    replayed = [
        tables.misprinted(model, tables.gains(model, row.W)[0, 0]).ravel()
        for model, row in zip(models, rows, strict=True)
    ]
    assert np.isclose(replayed, [row.cross for row in rows], rtol=0.04, atol=0).sum() == 19
