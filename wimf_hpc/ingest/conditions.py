"""A table of temperatures or other conditions, joined to the measurements by time."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.text.cells import Kind
from wimf_hpc.ingest.text.headings import COUNTER_NAMES, TIME_NAMES, split_unit
from wimf_hpc.ingest.text.table import Table
from wimf_hpc.ingest.text.times import after, scale_of
from wimf_hpc.settings.ingesting import Ingesting
from wimf_hpc.store.archive import ArchiveWriter
from wimf_hpc.store.archive.layout import SOURCE_KEY

log = logging.getLogger(__name__)

_TAKEN = ("data", "measurement", "space", "time", "source", "start_time", SOURCE_KEY)
_LONGEST_HOLE = 4  # Usual steps of the table. Nothing is interpolated across a longer one.


@dataclass(frozen=True)
class Condition:
    """Values, numbers or text, at increasing dates."""

    name: str
    units: str
    dates: np.ndarray
    values: np.ndarray

    def at(self, dates: np.ndarray) -> np.ndarray:
        """Numbers are interpolated and text is the nearest. Blank where the table has no cover."""
        known, wanted = ((d - self.dates[0]) / np.timedelta64(1, "s") for d in (self.dates, dates))
        step = np.median(np.diff(known)) if len(known) > 1 else 0.0
        later = np.searchsorted(known, wanted).clip(max=len(known) - 1)
        earlier = (later - 1).clip(min=0)
        nearest = np.where(wanted - known[earlier] <= known[later] - wanted, earlier, later)
        close = np.abs(known[nearest] - wanted) <= step / 2
        between = (known[earlier] <= wanted) & (wanted <= known[later])
        between &= known[later] - known[earlier] <= _LONGEST_HOLE * step
        if self.values.dtype.kind == "U":
            return np.where(between | close, self.values[nearest], "")
        held = np.where(close, self.values[nearest], np.nan)
        return np.where(between, np.interp(wanted, known, self.values), held)


def read_conditions(path: Path, settings: Ingesting) -> list[Condition]:
    if not path.is_file():
        raise InputError(f"There is no table of conditions {path}.")
    notes: list[str] = []
    try:
        conditions = _conditions(Table(path, settings, notes))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in notes:
        log.warning("%s: %s", path, note)
    return conditions


def join(conditions: list[Condition], writer: ArchiveWriter) -> None:
    """Every measurement is joined afresh, and keeps its value where the table now has none."""
    dates = writer.column("measurement")
    if dates is not None and dates.dtype.kind != "M":
        dates = writer.column("start_time")
    if dates is None:
        raise InputError(
            "Conditions are joined by time, and the files have no start time. Give them a column "
            "of dates, or names such as 20240131_063000. The measurements are stored."
        )
    for condition in conditions:
        values, before = condition.at(dates), writer.column(condition.name)
        if before is not None:
            if before.dtype.kind != values.dtype.kind:
                raise InputError(f"{condition.name} has both text and numbers. Rename the column.")
            values = np.where(_blank(values), before, values)
        if before is None or ((values != before) & ~_blank(values)).any():
            writer.set_column(condition.name, values, condition.units)
        if uncovered := _blank(values).sum():
            first, last = np.datetime_as_string(condition.dates[[0, -1]], "s")
            message = "%d of %d measurements have no %s. The table has it from %s to %s."
            log.warning(message, uncovered, len(values), condition.name, first, last)


def _conditions(table: Table) -> list[Condition]:
    layout = table.layout
    numeric = [n for n, kind in enumerate(layout.kinds) if kind in (Kind.NUMBER, Kind.BLANK)]
    textual = [n for n, kind in enumerate(layout.kinds) if kind is Kind.TEXT]
    batches = list(table.batches(numeric, textual))
    numbers = np.concatenate([values for values, _ in batches])
    timer, dates = _dates(table, numbers)
    columns = {n: numbers[:, n] for n in numeric if n != timer}
    columns |= {n: np.array([cell for _, texts in batches for cell in texts[n]]) for n in textual}
    if (
        table.guessed
        and not "".join(layout.names + [c for n in textual for c in columns[n]]).isascii()
    ):
        table.notes.append(f"The text is read as {table.encoding}. If it is not, give --encoding.")
    conditions: list[Condition] = []
    for n, values in sorted(columns.items()):
        heading = split_unit(layout.names[n])[0]
        name = re.sub(r"\W+", "_", heading).strip("_") or f"column_{n + 1}"
        name += f"_{n + 1}" if name in (*_TAKEN, *(c.name for c in conditions)) else ""
        rows = np.flatnonzero(~_blank(values) & ~np.isnat(dates))
        rows = rows[np.unique(dates[rows], return_index=True)[1]]
        counter = any(layout.names) and heading in COUNTER_NAMES | TIME_NAMES
        if len(rows) and not counter:
            conditions.append(Condition(name, layout.units[n], dates[rows], values[rows]))
    if not conditions:
        raise InputError("It has no column of values besides the dates.")
    return conditions


def _dates(table: Table, numbers: np.ndarray) -> tuple[int, np.ndarray]:
    if table.moment is not None and table.moments.origin is not None:
        return table.moment, after(table.moments.origin, numbers[:, table.moment])
    names = table.layout.names
    timer = next((n for n, name in enumerate(names) if split_unit(name)[0] in TIME_NAMES), 0)
    scale, origin = scale_of(np.fmin.reduce(numbers[:, timer]), "date", table.layout.units[timer])
    if origin is None:
        raise InputError("It has no column of dates. Write them as 2024-01-31 06:30.")
    return timer, after(origin, (numbers[:, timer] * scale).round(3))


def _blank(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype.kind == "U" else np.isnan(values)
