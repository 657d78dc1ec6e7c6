"""A chain of two-state fractional subsystems: its start, its growth, and one central filter."""

import numpy as np
import scipy.sparse as sparse
from harness import Row, in_new_process, seconds, slowdown, speedup, within

import cascadence as cs


def chain(count, coupling=0.1):
    """Every subsystem has its own matrices and orders, and is linked through both A and C."""
    rng = np.random.default_rng(0)
    own = np.array([[-0.5, 0.2], [-0.1, -0.4]]) * rng.uniform(0.9, 1.1, (count, 1, 1))
    each, before = sparse.eye_array(count), coupling * sparse.eye_array(count, k=-1)
    return cs.FractionalModel(
        A=sparse.block_diag(list(own)) + sparse.kron(before, np.eye(2)),
        C=sparse.kron(each + before, [[1, 0]]),
        order=rng.choice(np.linspace(0.5, 0.9, 9), 2 * count),
        Q=0.1,
        R=each,
    )


def filtering(block):
    d = cs.Diagram(run={"record": ["kf.x"]})
    y = cs.Sine(frequency=np.linspace(0.01, 0.02, block.model.n_outputs))
    d.add("y", y) >> d.add("kf", block)
    return d


def started(count):
    live = filtering(cs.CascadeFilter(chain(count))).start()
    live.step()
    return live


def start_in_new_process(count):
    """The seconds from an empty interpreter to the first estimate, and the peak memory."""
    return in_new_process(f"import bench_cascade; bench_cascade.started({count})")[1:]


def stepping(live, steps):
    def run():
        for _ in range(steps):
            live.step()

    return run


def measure():
    # Only without coupling are the two filters the same.
    plain = chain(100, coupling=0.0)
    ours, central = (
        filtering(kind(plain)).run(30)["kf.x"] for kind in (cs.CascadeFilter, cs.LocalKF)
    )
    np.testing.assert_allclose(ours, central, atol=1e-9)

    small, large = started(100), started(1000)
    whole = filtering(cs.LocalKF(chain(100))).start()
    taken = seconds(
        small=stepping(small, 500), large=stepping(large, 50), whole=stepping(whole, 20)
    )
    small, large, whole = taken["small"] / 500, taken["large"] / 50, taken["whole"] / 20
    yield speedup("Cascade of 100 subsystems, per step", "one LocalKF", small, whole, 20)
    # Beyond the factor 10, the larger one no longer fits in the processor's cache.
    yield slowdown("Cascade of 1,000 subsystems, per step", "100 subsystems", large, small, 20)

    (_, base), (_, few), (start, many) = map(start_in_new_process, (2, 100, 1000))
    yield within("Cascade of 1,000 subsystems: import, analyse, build, first step", start, 10)
    shown = [f"{(peak - base) / 1e6:.1f} MB" for peak in (many, few)]
    case, growth = "Cascade of 1,000 subsystems, peak memory", (many - base) / (few - base)
    yield Row(case, "100 subsystems", *shown, growth, "x as much", at_most=15)
