"""A column of times as a clock."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.text.headings import DATE_NAMES, split_unit
from wimf_hpc.store.archive.sampling import Clock, read_clock
from wimf_hpc.units import seconds_per, unix_unit

_BLOCK = 2**16
_SPREADSHEET_DAYS = (20_000, 80_000)  # From 1954 to 2119.
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "ns")


def scale_of(first: float, heading: str, unit: str) -> tuple[float, np.datetime64 | None]:
    """The seconds in a unit of a numeric time column, and the date that it counts from."""
    named = seconds_per(unit)
    if (unix := seconds_per(unix_unit(first))) and named in (None, unix):
        return unix, np.datetime64(0, "ns")
    dated = split_unit(heading)[0] in DATE_NAMES
    if named in (None, 86400) and dated and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
        return 86400.0, _SPREADSHEET_EPOCH
    if unit and not named and unit.lower() not in ("utc", "-"):
        raise InputError(
            f"The rows go by {unit!r}, which is no unit of time. Give --dt in seconds, or "
            "--time-axis columns if the rows are sensors."
        )
    return named or 1.0, None


def after(origin: np.datetime64, seconds: Any) -> Any:
    """To the microsecond, which is all that a float holds of a date."""
    return origin + np.rint(np.multiply(seconds, 1e6)).astype("timedelta64[us]")


def clock_of(
    column: Callable[[int, int], np.ndarray],
    samples: int,
    scale: float,
    origin: np.datetime64 | None,
) -> Clock:
    clock = read_clock(_blocks(column, samples), scale)
    return dataclasses.replace(clock, origin=origin)


def counts_rows(values: np.ndarray) -> bool:
    return bool(len(values) > 1 and values[0] % 1 == 0 and (np.diff(values) == 1).all())


def _blocks(column: Callable[[int, int], np.ndarray], samples: int) -> Iterator[np.ndarray]:
    """A row whose time is blank is a step after the one before, or before the one after."""
    for start in range(0, samples, _BLOCK):
        times = column(start, min(start + _BLOCK, samples))
        known, blank = np.flatnonzero(np.isfinite(times)), np.flatnonzero(~np.isfinite(times))
        if len(blank) and len(known) > 1:
            step = np.median(np.diff(times[known]) / np.diff(known))
            anchors = known[np.maximum(np.searchsorted(known, blank) - 1, 0)]
            times[blank] = times[anchors] + step * (blank - anchors)
        yield times
