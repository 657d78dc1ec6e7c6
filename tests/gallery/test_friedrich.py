import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rods import drive, noisy_rods

from cascadence.gallery import catalog


@pytest.fixture(scope="module")
def exhibit(tmp_path_factory):
    return catalog.reproduce("friedrich", tmp_path_factory.mktemp("friedrich"))


def test_the_files_formulas_give_the_rod(exhibit):
    d = exhibit.load("rod.yaml")
    for name in "ABCQR":
        assert_allclose(d.value(f"rod.{name}"), getattr(noisy_rods("paper")[1], name))
    assert_allclose(d.run()["u"], drive("paper"))


def test_every_figure_is_drawn(exhibit):
    drawn = {path.stem for path in exhibit.out.glob("*.png")}
    assert drawn >= {"rods", "figure09", "figure10", "figure11", "figure12", "figure13"}
    assert any("3750" in item.caption and "(126)" in item.caption for item in exhibit.items)


def test_superposition_is_the_best_scheme_on_the_coupled_rod(exhibit):
    table = pd.read_csv(exhibit.out / "schemes.csv", index_col=0)
    paper, coupled = table["paper's rod: RMSE (K)"], table["coupled rod: RMSE (K)"]
    assert paper["superposition"] == pytest.approx(paper["full filter"], rel=0.01)
    assert coupled.drop("full filter").min() == coupled["superposition"] < 0.055
    assert table["warns on"].dropna().to_dict() == dict.fromkeys(
        ["superposition, not compensated", "dsrkf", "dsrkf, Krylov", "center"], "coupled rod"
    )
