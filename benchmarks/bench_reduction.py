"""Model reduction, and the reduced network against the full filter.

The SLICOT models are measured too if they are in ../shared/data/slicot, beside the checkout.
"""

from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from harness import Row, in_new_process, seconds, slowdown, speedup, within
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

import cascadence as cs
from cascadence.gallery import friedrich
from cascadence.models.reduction import cache

SLICOT = Path(__file__).resolve().parents[2] / "shared" / "data" / "slicot"

LONG_ROD = """
import numpy as np, scipy.sparse as sparse, cascadence as cs
n = 100_000
A = sparse.diags_array([0.043, -0.08618, 0.043], offsets=[-1, 0, 1], shape=(n, n))
B = sparse.coo_array(([-1, 1, -1], ([n // 4, n // 2, 3 * n // 4], [0, 1, 2])), shape=(n, 3))
rod = cs.LinearModel(A, B, abs(B.T), Q=1e-4, R=1e-2, continuous=True)
small = cs.reduce(rod, 30, "krylov").model
gain = (0.08618**2 - 4 * 0.043**2) ** -0.5  # Of an endless rod.
assert np.allclose(small.frequency_response(0)[0], gain * np.diag([-1, 1, -1]))
"""


def long_rod():
    _, taken, peak = in_new_process(LONG_ROD)
    case = "Krylov, sparse rod of 100,000 elements to 30 states, whole process"
    yield within(case, taken, 5)
    yield Row(f"{case}: memory", "", f"{peak / 1e6:.0f} MB", "", peak / 1e9, " GB", None, 1)


def balanced(name, model, order=6):
    def ours():
        cache.forget()
        return cs.reduce(model, order)

    def peer():
        full = LTIModel.from_matrices(model.A, *map(as_dense, (model.B, model.C)))
        return BTReductor(full).reduce(order)

    w = np.abs(np.linalg.eigvals(ours().model.A))
    theirs = peer().transfer_function.freq_resp(w)
    np.testing.assert_allclose(
        ours().model.frequency_response(w), theirs, atol=1e-6 * np.abs(theirs).max()
    )
    taken = seconds(ours=ours, peer=peer)
    case = f"Balanced truncation, {name}, {model.n_states:,} states"
    yield slowdown(case, "pyMOR", taken["ours"], taken["peer"], 1)


def sparse_rod(n):
    A = scipy.sparse.diags_array([0.043, -0.08618, 0.043], offsets=[-1, 0, 1], shape=(n, n))
    B = np.zeros((n, 3))
    B[[n // 4, n // 2, 3 * n // 4], [0, 1, 2]] = -1, 1, -1
    return cs.LinearModel(A, B, abs(B.T), continuous=True)


def as_dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix.copy()


def network(rod, steps=10_000):
    """Both filters are given the same recorded y, and keep all 100 temperatures of every step."""
    data = rod.run(steps, record=["u", "plant.y"])

    def filtering(block):
        d = cs.Diagram(dt=rod.dt, run={"record": ["kf.x"]})
        kf = d.add("kf", block)
        d.add("u", cs.Samples(data["u"])) >> kf.u
        d.add("y", cs.Samples(data["plant.y"])) >> kf.y
        return d

    model = rod.value("rod").with_values()
    reduced, full = map(
        filtering, [cs.ReducedNetworkFilter(model, 6, P0=0), cs.LocalKF(model, P0=0)]
    )
    assert np.std(reduced.run()["kf.x"] - full.run()["kf.x"]) < 0.005  # K, of up to 35.
    taken = seconds(3, ours=reduced.run, full=full.run)
    case = "Reduced network on the rod, 3 x 6 states, per step"
    yield speedup(case, "LocalKF, 100 states", taken["ours"] / steps, taken["full"] / steps, 10)


def measure():
    set_log_levels({"pymor": "ERROR"})
    rod = cs.load(Path(friedrich.__file__).with_name("rod.yaml"))
    yield from long_rod()
    yield from balanced("rod", rod.value("rod").with_values())
    yield from balanced("sparse rod", sparse_rod(5000))
    for path in sorted(SLICOT.glob("*.mat")):
        file = scipy.io.loadmat(path)
        yield from balanced(path.stem, cs.LinearModel(*map(file.get, "ABC"), continuous=True))
    yield from network(rod)
