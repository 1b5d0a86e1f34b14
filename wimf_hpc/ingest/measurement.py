"""A file's recordings, shaped into measurements for the archive."""

import errno
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from wimf_hpc.errors import InputError, WimfError
from wimf_hpc.ingest import formats
from wimf_hpc.ingest.channels import sensor_channels
from wimf_hpc.ingest.recording import BLOCK_VALUES, Recording, Source
from wimf_hpc.ingest.text.headings import positions_in
from wimf_hpc.ingest.text.times import after
from wimf_hpc.store.archive import Geometry
from wimf_hpc.store.archive.decoding import to_date
from wimf_hpc.store.archive.sampling import Clock, even_spacing, evened, same_step
from wimf_hpc.store.durable import writing

_NAMED_START = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[T_ .-]{0,2}(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d)(\.\d+)?)?)?(?!\d)"
)


class Measurement:
    """A recording with the options applied: its geometry, its start and its values."""

    def __init__(self, recording: Recording, source: Source, order: Sequence[str]) -> None:
        settings = source.settings
        self._recording = recording
        self._channels = sensor_channels(recording, source, order)
        clock = _usable(recording.clock, settings.dt)
        self._slots = clock.slots() if len(clock.runs) > 1 else None
        samples = clock.runs[-1].stop if self._slots is None else int(self._slots[-1]) + 1
        if self._slots is not None:
            source.notes.append(f"{samples - len(self._slots)} dropped samples are stored as NaN.")
        if samples < max(2, settings.samples or 0):
            raise InputError(f"It has only {samples} samples. Is it half written?")
        samples = settings.samples or samples
        later = [run for run in clock.runs[1:] if run.start < samples and self._slots is None]
        if settings.dt and clock.dt and not same_step(settings.dt, clock.dt):
            source.notes.append(f"--dt {settings.dt:g} replaces the file's own {clock.dt:g} s.")
        names = [recording.names[n] for n in self._channels] if recording.names else []
        self.geometry = Geometry(
            sensors=len(self._channels),
            samples=samples,
            positions=self._positions(names, source),
            dt=settings.dt or clock.dt,
            units=self._units(source),
            dtype=np.promote_types(recording.dtype.newbyteorder("="), np.float32),
            names=tuple(names) if any(names) else (),
            gaps=tuple((run.start, run.time - clock.runs[0].time) for run in later),
        )
        self.start = start_in_name(source.path.name) if recording.start is None else recording.start
        if recording.start is not None and clock.origin is not None:
            self.start = after(recording.start, clock.runs[0].time)

    def blocks(self) -> Iterator[np.ndarray]:
        samples, step = self.geometry.samples, max(1, BLOCK_VALUES // self._recording.channels)
        for start in range(0, samples, step):
            stop = min(start + step, samples)
            if self._slots is None:
                yield self._recording.read(start, stop)[self._channels]
                continue
            first, last = np.searchsorted(self._slots, [start, stop]).tolist()
            block = np.full((len(self._channels), stop - start), np.nan)
            if last > first:
                stored = self._recording.read(first, last)[self._channels]
                block[:, self._slots[first:last] - start] = stored
            yield block

    def _positions(self, names: list[str], source: Source) -> np.ndarray | None:
        given, recording = source.settings.dx, self._recording
        own = (
            positions_in(names)
            if recording.positions is None
            else recording.positions[self._channels]
        )
        if own is None and recording.dx:
            own = recording.dx * (np.array(self._channels) - min(self._channels))
        step = None if own is None else even_spacing(own)
        if given and not (step and same_step(given, abs(step))):
            if own is not None:
                source.notes.append(f"--dx {given:g} replaces the file's own positions.")
            return given * np.arange(len(self._channels))
        return None if own is None else evened(own)

    def _units(self, source: Source) -> str | None:
        listed = self._recording.units
        units = sorted({listed[n] for n in self._channels} - {""}) if listed else []
        if len(units) > 1:
            source.notes.append(
                f"The channels mix units ({', '.join(units[:4])}). Choose those of one line of "
                "sensors with --columns."
            )
        return units[0] if len(units) == 1 else None


@contextmanager
def measurements_of(source: Source, order: Sequence[str] = ()) -> Iterator[list[Measurement]]:
    """The file stays open inside this context, and any fault of it becomes an InputError."""
    try:
        with source.held, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The libraries' remarks on their own limits.
            recordings = _layers(formats.read(source), source)
            found = [Measurement(recording, source, order) for recording in recordings]
            if any(found[0].geometry.difference(other.geometry) for other in found[1:]):
                raise InputError(f"Its {len(found)} layers are unlike. Choose one with --layer.")
            yield found
    except (WimfError, MemoryError):
        raise
    except Exception as error:  # Each library has errors of its own.
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            with writing(source.scratch.parent):
                raise
        reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(f"It is unreadable, or half written: {reason}.") from error


def start_in_name(name: str) -> np.datetime64 | None:
    """
    >>> print(start_in_name("bridge_20240131_063000.csv"))
    2024-01-31T06:30:00.000000000
    """
    if not (found := _NAMED_START.search(name)):
        return None
    year, month, day, hour, minute, second = (part or "00" for part in found.groups()[:6])
    return to_date(f"{year}-{month}-{day} {hour}:{minute}:{second}{found[7] or ''}")


def _layers(recordings: list[Recording], source: Source) -> list[Recording]:
    layer = source.settings.layer
    if layer is not None and layer > len(recordings):
        raise InputError(f"It has no layer {layer}, but only {len(recordings)}. Mend --layer.")
    if layer is None and len(recordings) > 1:
        source.notes.append(
            f"Each of the file's {len(recordings)} layers becomes a measurement. To take just "
            "one, such as one direction, give --layer."
        )
    return recordings if layer is None else [recordings[layer - 1]]


def _usable(clock: Clock, given: float | None) -> Clock:
    if clock.is_irregular or clock.steps_back:
        if given is None:
            raise InputError(
                "It is sampled unevenly, or its times do not increase. Resample it, or give --dt "
                "to take the samples as evenly spaced."
            )
        return clock.taken_as_even()
    return clock
