"""Loading a million rows of CSV. The numbers must be the very ones that were written."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import seconds, slowdown

import cascadence as cs

ROWS = 1_000_000


def loading(case, path, table, written, ours, theirs):
    table.to_csv(path, index=False, **written)
    values = table.iloc[:, 1:].to_numpy()
    np.testing.assert_array_equal(cs.read_data(path, **ours).to_numpy(), values)
    np.testing.assert_allclose(pd.read_csv(path, **theirs).iloc[:, 1:], values, atol=1e-12)
    taken = seconds(
        3, ours=lambda: cs.read_data(path, **ours), peer=lambda: pd.read_csv(path, **theirs)
    )
    return slowdown(case, "pandas.read_csv", taken["ours"], taken["peer"], 2)


def measure():
    values = np.random.default_rng(0).normal(size=(ROWS, 3)).round(5)
    table = pd.DataFrame(values, columns=["a", "b", "c"])
    table.insert(0, "t", np.arange(ROWS) / 100)
    european = {"sep": ";", "decimal": ","}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        yield loading("CSV of a million rows, 4 columns", path, table, {}, {"time": "t"}, {})
        yield loading(
            "The same with semicolons, decimal commas and CRLF",
            path,
            table,
            european | {"lineterminator": "\r\n"},
            {"time": "t"},
            european,
        )
