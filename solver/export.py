"""Results as tables, datasets and files."""

from __future__ import annotations

import json
import math
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cascadence.models.atomic import FilePath, extension, replacing
from cascadence.models.errors import DataError
from cascadence.solver.result import Result

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT = 1
EXTENSIONS = (".csv", ".npz", ".mat")
_HEADER = "cascadence"


def component_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """ "x" for a scalar; otherwise "x[0]", "x[1]" or "P[0,1]", row by row."""
    if math.prod(shape) == 1:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def signal_shape(result: Result, name: str) -> tuple[int, ...]:
    """The shape of one sample of one run."""
    return tuple(result[name].shape[2 if result.runs else 1 :])


def to_pandas(result: Result) -> pd.DataFrame:
    import pandas as pd

    index: pd.Index[Any] = pd.Index(result.t, name="t")
    if result.runs:
        index = pd.MultiIndex.from_product([list(range(result.runs)), index], names=["run", "t"])
    labels = {name: component_names(name, signal_shape(result, name)) for name in result}
    columns = [result[name].reshape(len(index), len(labels[name])) for name in result]
    table = np.hstack([np.empty((len(index), 0)), *columns])
    return pd.DataFrame(table, index, [label for group in labels.values() for label in group])


def to_xarray(result: Result) -> xr.Dataset:
    import xarray as xr

    coordinates: dict[str, Any] = {"run": np.arange(result.runs)} if result.runs else {}
    coordinates["t"] = result.t
    variables = {}
    for name, values in result.items():
        own = component_dimensions(signal_shape(result, name))
        variables[name] = ([*coordinates, *own], values)
    return xr.Dataset(variables, coordinates, {"name": result.name, "seed": str(result.seed)})


def component_dimensions(shape: tuple[int, ...]) -> list[str]:
    """Names such as i3 and j3. Signals of one size share them, so their differences line up."""
    return [f"{letter}{size}" for letter, size in zip("ijk", shape, strict=False)]


def spreadsheet_text(text: str) -> str:
    """A cell that a spreadsheet shows as it is, and never takes for a formula."""
    return f"'{text}" if re.match(r"\s*[-=+@＝＋－＠]|[\t\r]", text) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A table with its index, safe to open in a spreadsheet."""
    import csv

    flat = table.reset_index()
    for column in flat.select_dtypes(exclude=["number", "bool"]):
        flat[column] = [spreadsheet_text(v) if isinstance(v, str) else v for v in flat[column]]
    header = [spreadsheet_text(str(name)) for name in flat.columns]
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    # Where spreadsheets split at semicolons, a cell could begin after one inside a name.
    header = [re.sub(r"([;\t])(?=\s*[-=+@])", r"\1'", name) for name in header]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(header)
        flat.to_csv(file, header=False, index=False, lineterminator="\n")


def matlab_names(names: Iterable[str]) -> list[str]:
    """Distinct MATLAB variable names: kf.x becomes kf_x."""
    made: dict[str, None] = {}
    for name in names:
        stem = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:56]
        choice, number = stem, 1
        while choice in made:
            number += 1
            choice = f"{stem}_{number}"
        made[choice] = None
    return list(made)


def save(result: Result, path: FilePath) -> None:
    suffix = extension(path, EXTENSIONS, "a result")
    facts = {"name": result.name, "seed": result.seed, "runs": result.runs}
    with replacing(path) as draft:
        if suffix == ".csv":
            write_csv(to_pandas(result), draft)
        elif suffix == ".npz":
            header = {
                "format": FORMAT,
                **facts,
                "scopes": result.scopes,
                "warnings": result.warnings,
            }
            arrays: dict[str, Any] = {_HEADER: json.dumps(header), "t": result.t, **result}
            np.savez(draft, **arrays)
        else:
            import scipy.io

            names = np.array(list(result), dtype=object)
            variables = {"t": result.t, "seed": str(result.seed), "signal_names": names, **result}
            renamed = dict(zip(matlab_names(variables), variables.values(), strict=True))
            scipy.io.savemat(draft, renamed, long_field_names=True, oned_as="column")


def load_result(path: FilePath) -> Result:
    """Read back a result that was saved as .npz."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        header = json.loads(arrays.pop(_HEADER).item())
        version = header.pop("format")
        if version > FORMAT:
            raise DataError(f"'{path}' has the newer format {version}. Upgrade Cascadence.")
        return Result(arrays.pop("t"), arrays, **header)
    except OSError as error:
        raise DataError(f"Cannot read '{path}': {error.strerror or error}.") from None
    except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise DataError(f"'{path}' is not a result that Cascadence saved as .npz.") from None
