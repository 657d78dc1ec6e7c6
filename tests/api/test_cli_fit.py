import numpy as np
import pytest
from click.testing import CliRunner

import cascadence as cs
from cascadence.cli import main

DIAGRAM = """
cascadence: 1
parameters: {a: 1, b: 0}
blocks:
  u: {type: DataFile, path: one.csv, columns: u}
  log: {type: DataFile, path: one.csv, columns: y}
  model: {type: Expression, formula: a * u + b}
wires: [u -> model]
"""
BASIC = "line.yaml --match model=log -p a=0:10 -p b"


def fit(arguments):
    return CliRunner().invoke(main, ["fit", *arguments.split()], catch_exceptions=False)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    u = np.arange(20.0)
    for name, offset in (("one.csv", -2), ("two.csv", 6)):
        np.savetxt(name, np.c_[u, 3 * u + offset], delimiter=",", header="u,y", comments="")
    (tmp_path / "line.yaml").write_text(DIAGRAM)


def test_the_fitted_diagram_is_saved_and_still_finds_its_data():
    done = fit(f"{BASIC} --out fitted/line.yaml")
    assert done.exit_code == 0
    assert "rmse" in done.output
    result = cs.load("fitted/line.yaml").run()
    np.testing.assert_allclose(result["model.y"], result["log.y"], atol=1e-6)


def test_several_experiments():
    both = "--experiment log.path=one.csv --experiment log.path=two.csv"
    assert fit(f"{BASIC} {both} --out a.yaml --out b.json").exit_code == 0
    assert cs.load("a.yaml").value("b") == pytest.approx(2, abs=1e-4)
    assert cs.load("b.json").value("log.path").name == "two.csv"


def test_likelihood(tmp_path):
    (tmp_path / "kf.yaml").write_text("""
cascadence: 1
models: {m: {type: LinearModel, A: 0, R: 1}}
blocks:
  log: {type: DataFile, path: one.csv, columns: u}
  kf: {type: LocalKF, model: m, P0: 0}
wires: [log -> kf]
""")
    assert "log-likelihood" in fit("kf.yaml --likelihood kf -p m.R=0: --out f.yaml").output
    assert cs.load("f.yaml").value("m.R") == pytest.approx(np.mean(np.arange(20) ** 2), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (f"{BASIC} --out line.yaml", "is an input"),
        (f"{BASIC} --out one.csv", "End the name in"),
        (f"{BASIC} --out a.yaml --out b.yaml", "at most one --out"),
        (f"{BASIC} -p a=3", "NAME=LOW:HIGH"),
        (f"{BASIC} -p c", "No parameter 'c'"),
        (f"{BASIC} -p a=5:1", "bound"),
        (f"{BASIC} --sigma model=-1", "sigma"),
        (f"{BASIC} --sigma model=x", "sigma"),
        (f"{BASIC} --skip 99", "skip"),
        (f"{BASIC} --skip -1", "skip"),
        (f"{BASIC} --max-trials -1", "trials"),
        (f"{BASIC} --experiment log.path=absent.csv", "absent.csv"),
        ("line.yaml -p a --match model", "NAME=VALUE"),
        ("line.yaml -p a --likelihood model", "model"),
        ("line.yaml -p a", "Give either --match"),
    ],
)
def test_refusals_leave_the_inputs_alone(tmp_path, arguments, shown):
    done = fit(arguments)
    assert done.exit_code
    assert shown in done.output
    assert (tmp_path / "line.yaml").read_text() == DIAGRAM
