import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from support import feed, response

import cascadence as cs
from cascadence.solver import compiler


@cs.kernel(writes="y")
def cube(a, u, y):
    y[:] = a * u**3


class Cubic(cs.Block):
    a: float = 1.0

    def build(self, b):
        b.call(cube)


def block_of(function, **options):
    class Custom(cs.Block):
        def build(self, b):
            b.call(cs.kernel(writes="y", **options)(function))

    return Custom()


def test_a_users_block_runs_and_is_saved(tmp_path):
    feed(Cubic(2), u=[1, 2]).save(tmp_path / "d.yaml")
    assert cs.load(tmp_path / "d.yaml").run()["b"].ravel().tolist() == [2, 16]


def test_what_numba_cannot_compile_is_called_back():
    def thirds(u, y):
        y[0] = Fraction(int(u[0]), 3).numerator

    with pytest.warns(cs.CascadenceWarning, match="cannot compile 'thirds'"):
        assert response(block_of(thirds), u=[3, 4]).ravel().tolist() == [1, 4]


@pytest.mark.parametrize("compiled", [True, False])
def test_an_exception_reaches_the_user_with_the_blocks_name(compiled):
    def picky(u, y):
        if u[0] > 2:
            raise ValueError("too hot")
        y[0] = u[0]

    with pytest.raises(cs.SimulationError, match=r"'b' failed at t = 2 .*too hot") as caught:
        response(block_of(picky, compiled=compiled), u=[1, 2, 3])
    assert caught.value.result["b"].ravel().tolist() == [1, 2]


def test_an_index_out_of_range_is_an_error_not_corruption():
    def slip(u, y):
        y[5] = u[0]

    with pytest.raises(cs.SimulationError, match="IndexError"):
        response(block_of(slip), u=[1])


SCALE = 2


def scaled(value):
    return SCALE * value


def test_a_changed_global_of_a_helper_counts(monkeypatch):
    def scale(u, y):
        y[0] = scaled(u[0])

    block = block_of(scale)
    assert response(block, u=[1]).item() == 2
    monkeypatch.setitem(globals(), "SCALE", 3)
    assert response(block, u=[1]).item() == 3


def test_editing_a_diagram_compiles_nothing():
    d = feed(cs.Gain(2.0), u=np.ones((3, 2)))
    d.run()
    before = compiler.compilations
    d = d.with_({"b.k": [1, 2, 3], "in_u.values": np.ones((9, 3))})
    d["b"] >> d.add("more", cs.Gain(5))
    assert d.run(runs=2)["more"][1, 0].tolist() == [5, 10, 15]
    assert compiler.compilations == before


SCRIPT = """
import cascadence as cs
from cascadence.solver import compiler
from helper import value

@cs.kernel(writes="y")
def emit(y):
    y[0] = value()

class Emit(cs.Block):
    def ports(self):
        return {"y": cs.Output(1)}
    def build(self, b):
        b.call(emit)

d = cs.Diagram()
d.add("e", Emit())
print(d.run(1)["e"].item(), compiler.compilations)
"""


def test_the_cache_is_used_and_notices_a_change_in_a_helper(tmp_path):
    def run(number):
        (tmp_path / "helper.py").write_text(f"def value():\n    return {number}\n")
        environment = os.environ | {"CASCADENCE_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(1), run(1), run(2)] == [["1.0", "2"], ["1.0", "0"], ["2.0", "1"]]
