"""Appending what is new among the files to the archive."""

import dataclasses
import logging
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.conditions import join, read_conditions
from wimf_hpc.ingest.measurement import Measurement, measurements_of
from wimf_hpc.ingest.recording import Source
from wimf_hpc.ingest.sources import File, Known, find_files
from wimf_hpc.settings import Settings
from wimf_hpc.store.archive import ArchiveWriter, Geometry
from wimf_hpc.store.archive.layout import SOURCE_KEY

log = logging.getLogger(__name__)

_PROGRESS_SECONDS = 10.0
_OPTIONS_KEY = "ingest_options"
_REMEMBERED = (
    *("dx", "dt", "variable", "space_axis", "time_axis", "measurement_axis"),
    *("columns", "layer", "samples"),
)


@dataclass
class Summary:
    """The files `added`, the count `skipped` as known, and why each of the `failed` did.

    `total` counts the archive's measurements, and `geometry` is theirs.
    """

    added: list[str] = field(default_factory=list)
    skipped: int = 0
    failed: dict[str, str] = field(default_factory=dict)
    total: int = 0
    geometry: Geometry | None = None


@dataclass
class _Arrival:
    """A new file, and what a first look at it showed."""

    file: File
    key: str
    geometry: Geometry | None = None
    starts: list[np.datetime64 | None] = field(default_factory=lambda: [None])


def ingest(
    sources: Sequence[str | os.PathLike[str]],
    archive: str | os.PathLike[str],
    settings: Settings | None = None,
) -> Summary:
    """Append each file that the archive lacks. Sources are files, folders and glob patterns."""
    settings = settings or Settings()
    table = None if settings.conditions is None else Path(settings.conditions)
    conditions = [] if table is None else read_conditions(table, settings)
    files = find_files(
        [os.fspath(source) for source in sources], [table.resolve()] if table else []
    )
    options = {name: value for name in _REMEMBERED if (value := getattr(settings, name))}
    with ArchiveWriter(archive, attrs={_OPTIONS_KEY: options}) as writer:
        if supplied := writer.supply(settings.dx, settings.dt):
            writer.annotate({_OPTIONS_KEY: writer.attrs.get(_OPTIONS_KEY, {}) | supplied})
        settings = _with_remembered(settings, writer)
        if not files and not len(writer):
            raise InputError(f"There are no files in {', '.join(map(str, sources))}.")
        summary = _Ingestion(writer, settings).run(files)
        if conditions and len(writer):
            join(conditions, writer)
    return summary


def _with_remembered(settings: Settings, writer: ArchiveWriter) -> Settings:
    """Later files are read with the options that made the archive, unless others are given."""
    first = Settings(**writer.attrs.get(_OPTIONS_KEY, {}))
    for name in _REMEMBERED:
        given, before = getattr(settings, name), getattr(first, name)
        if given and given != before and (before or name not in ("dx", "dt")):
            log.warning(
                "--%s is not as when the archive was made, and applies to new files only. To "
                "read the others anew, ingest them into a new archive.",
                name.replace("_", "-"),
            )
    kept = {name: getattr(settings, name) or getattr(first, name) for name in _REMEMBERED}
    return dataclasses.replace(settings, **kept)


class _Ingestion:
    def __init__(self, writer: ArchiveWriter, settings: Settings) -> None:
        self.writer, self.settings, self.summary = writer, settings, Summary()
        self.geometry = writer.geometry
        labels = writer.column("measurement")
        self.dated = None if labels is None else labels.dtype.kind == "M"
        starts = labels if self.dated else writer.column("start_time")
        self.starts = np.array([], "datetime64[ns]") if starts is None else starts
        keys = writer.column(SOURCE_KEY)
        self.known = Known([] if keys is None else keys.tolist())
        self.notes: dict[str, list[str]] = {}
        self._reported = time.monotonic()

    def run(self, files: list[File]) -> Summary:
        arrivals = self._new(files)
        if len(arrivals) > 1:  # A lone file needs no order, and is not read twice.
            arrivals = self._ordered(
                [a for a in self._counting("Checked", arrivals) if self._look(a)]
            )
        for arrival in self._counting("Copied", arrivals):
            with self._reporting(arrival.file):
                self._copy(arrival)
        self.writer.commit()
        self._warn()
        self.summary.total, self.summary.geometry = len(self.writer), self.writer.geometry
        return self.summary

    def _new(self, files: list[File]) -> list[_Arrival]:
        arrivals = []
        for file in files:
            with self._reporting(file):
                if self.known.has(key := file.key()):
                    self.summary.skipped += 1
                else:
                    arrivals.append(_Arrival(file, key))
        return arrivals

    def _look(self, arrival: _Arrival) -> bool:
        with self._reporting(arrival.file), measurements_of(self._source(arrival)) as found:
            arrival.geometry, arrival.starts = found[0].geometry, [m.start for m in found]
        return arrival.geometry is not None

    def _ordered(self, arrivals: list[_Arrival]) -> list[_Arrival]:
        """A new archive takes the commonest geometry, lest one odd file shut out the rest."""
        if self.geometry is None and arrivals:
            self.geometry = _commonest([a.geometry for a in _by_time(arrivals) if a.geometry])
        fitting = [a for a in arrivals if not _differs(self.geometry, a.geometry)]
        odd = [a for a in arrivals if _differs(self.geometry, a.geometry)]
        if self.dated is None and fitting:
            self.dated = _all_distinct([start for arrival in fitting for start in arrival.starts])
        return _by_time(fitting) + odd

    def _copy(self, arrival: _Arrival) -> None:
        source = self._source(arrival)
        order = self.geometry.names if self.geometry else ()
        with measurements_of(source, order) as found, self.writer.together():
            if self.dated is None:
                self.dated = _all_distinct([measurement.start for measurement in found])
            for layer, measurement in enumerate(found, 1):
                name = arrival.file.name + (f" [{layer}]" if len(found) > 1 else "")
                self._append(measurement, name, arrival, source)
            if arrival.file.key() != arrival.key:
                raise InputError("It changed while it was read. Run again when it is complete.")
        self.geometry = self.writer.geometry
        if twin := self.known.twin_of(arrival.key):
            source.notes.append(f"It looks like a copy of {twin}, and is added all the same.")
        self.summary.added.append(arrival.file.name)
        for note in dict.fromkeys(source.notes):
            self.notes.setdefault(note, []).append(arrival.file.name)

    def _append(
        self, measurement: Measurement, name: str, arrival: _Arrival, source: Source
    ) -> None:
        start, geometry = measurement.start, self.geometry or measurement.geometry
        geometry.check(measurement.geometry)
        if self.known.has_path_of(arrival.key) and (start is None or start in self.starts):
            raise InputError(
                "It has changed since it was ingested. To add it as a new measurement, rename "
                "it; to replace the old one, ingest into a new archive."
            )
        if self.dated and start is None:
            raise InputError(
                "It has no start time, by which the archive's measurements go. Put one in its "
                "name, as in 20240131_063000."
            )
        if start is not None and (self.starts > start).any():
            source.notes.append("It is older than what the archive had, but is put after that.")
        if measurement.geometry.dtype.itemsize > geometry.dtype.itemsize:
            source.notes.append("Its values are rounded to the archive's single precision.")
        columns = {"source": arrival.file.name, SOURCE_KEY: arrival.key}
        dates = {} if self.dated or start is None else {"start_time": start}
        self.writer.append(
            measurement.blocks(), geometry, start if self.dated else name, columns | dates
        )

    def _source(self, arrival: _Arrival) -> Source:
        return Source(arrival.file.path, self.settings, self.writer.scratch)

    @contextmanager
    def _reporting(self, file: File) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.summary.failed[file.name] = str(error)
        except OSError as error:
            self.summary.failed[file.name] = f"It cannot be opened: {error.strerror}."
        except MemoryError:
            self.summary.failed[file.name] = "It does not fit in memory. Save it as HDF5."

    def _counting(self, verb: str, arrivals: list[_Arrival]) -> Iterator[_Arrival]:
        for done, arrival in enumerate(arrivals):
            if time.monotonic() - self._reported > _PROGRESS_SECONDS:
                log.info("%s %d of %d new files.", verb, done, len(arrivals))
                self._reported = time.monotonic()
            yield arrival

    def _warn(self) -> None:
        for note, names in self.notes.items():
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            log.warning("%s%s: %s", names[0], more, note)
        for name, reason in self.summary.failed.items():
            log.error("%s: %s", name, reason)
        if self.summary.added and self.geometry is not None:
            if self.geometry.positions is None:
                log.warning("The files do not give the sensors' spacing. Give --dx in metres.")
            if self.geometry.dt is None:
                log.warning("The files do not give the sampling rate. Give --dt in seconds.")


def _by_time(arrivals: list[_Arrival]) -> list[_Arrival]:
    """They come in natural order, which stands unless all have a start."""
    if any(arrival.starts[0] is None for arrival in arrivals):
        return arrivals
    starts = np.array([arrival.starts[0] for arrival in arrivals], "datetime64[ns]")
    return [arrivals[n] for n in np.argsort(starts, kind="stable")]


def _differs(one: Geometry | None, other: Geometry | None) -> bool:
    return one is None or other is None or one.difference(other) is not None


def _all_distinct(starts: list[np.datetime64 | None]) -> bool:
    return all(start is not None for start in starts) and len(set(starts)) == len(starts)


def _commonest(geometries: list[Geometry]) -> Geometry:
    """The earliest of equals, with a type that holds the values of all its kind."""
    kinds: list[Geometry] = []
    votes: Counter[int] = Counter()
    for geometry in geometries:
        kind = next(
            (n for n, other in enumerate(kinds) if not other.difference(geometry)), len(kinds)
        )
        kinds += [geometry] * (kind == len(kinds))
        votes[kind] += 1
        dtype = np.promote_types(kinds[kind].dtype, geometry.dtype)
        kinds[kind] = dataclasses.replace(kinds[kind], dtype=dtype)
    return kinds[votes.most_common(1)[0][0]]
