"""The results as tables: a line for each measurement, component or mode."""

import csv
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from wimf_hpc.store.results.layout import BLOCK, DONE, VARIABLES

if TYPE_CHECKING:
    import xarray

TABLE_START = b"index,measurement,"
_SLOTS = {"components": "component", "modes": "mode"}
_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 32 * BLOCK


def write_table(
    results: "xarray.Dataset", table: str, stream: TextIO, tracked: np.ndarray | None = None
) -> int:
    """Write measurements, components or modes as CSV. Returns the number of lines of data.

    `tracked` has a name for each measurement and slot of a mode.
    """
    writer, count = csv.writer(stream, lineterminator="\n"), 0
    for start in range(0, max(1, results.sizes["measurement"]), _ROWS_AT_ONCE):
        part = results.isel(measurement=slice(start, start + _ROWS_AT_ONCE))
        columns = _slots(part, _SLOTS[table]) if table in _SLOTS else _measurements(part)
        columns["index"] = columns["index"] + start
        if tracked is not None:
            columns["tracked"] = tracked[columns["index"], columns["mode"] - 1]
        if start == 0:
            writer.writerow(map(_as_text, columns))
        writer.writerows(zip(*map(_cells, columns.values()), strict=True))
        count += len(columns["index"])
    return count


def _measurements(results: "xarray.Dataset") -> dict[str, np.ndarray]:
    columns = _heading(results, np.arange(results.sizes["measurement"]))
    unfinished = ~_done(results)
    for name, variable in VARIABLES.items():
        if not variable.dims and name != "fingerprint":
            columns[name] = results[name].values.astype(object)
            if name not in ("status", "message"):
                columns[name][unfinished] = None
    return _with_conditions(columns, results)


def _slots(results: "xarray.Dataset", dim: str) -> dict[str, np.ndarray]:
    used = np.where(_done(results), results[f"n_{dim}s"].values, 0)
    rows, slots = np.nonzero(np.arange(results.sizes[dim]) < used[:, None])
    columns = {**_heading(results, rows), dim: slots + 1}
    for name, variable in VARIABLES.items():
        title = name.removeprefix("mode_")
        if variable.dims == (dim,):
            columns[title] = results[name].values[rows, slots]
        elif variable.dims == (dim, "segment") and results.sizes["segment"] > 1:
            for number, values in enumerate(results[name].values[rows, slots].T, 1):
                columns[f"{title}_{number}"] = values
    columns["status"] = results["status"].values[rows]
    return _with_conditions(columns, results)


def _done(results: "xarray.Dataset") -> np.ndarray:
    return np.isin(results["status"].values.astype(object), DONE)


def _heading(results: "xarray.Dataset", rows: np.ndarray) -> dict[str, np.ndarray]:
    return {"index": rows, "measurement": results["measurement"].values[rows]}


def _with_conditions(
    columns: dict[str, np.ndarray], results: "xarray.Dataset"
) -> dict[str, np.ndarray]:
    for name in results.attrs["conditions"]:
        title = f"archive_{name}" if name in columns else name
        columns[title] = results[name].values[columns["index"]]
    return columns


def _cells(values: np.ndarray) -> Iterator[Any]:
    if values.dtype.kind == "M":
        whole = (values == values.astype("M8[s]")) | np.isnat(values)
        texts = np.where(whole, *(np.datetime_as_string(values, unit) for unit in ("s", "us")))
        values = np.where(np.isnat(values), "", texts)
    elif values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    for value in values.tolist():
        yield _as_text(value) if isinstance(value, str) else None if value != value else value


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that looks like a formula; after a quote mark it does not."""
    text = text.replace("\r", " ")
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
