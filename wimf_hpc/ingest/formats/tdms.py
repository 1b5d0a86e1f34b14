"""NI TDMS, Silixa's DAS files included."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.disk import DiskArray, by_channel
from wimf_hpc.ingest.recording import Recording, Source, require
from wimf_hpc.ingest.text.headings import TIME_NAMES, split_unit
from wimf_hpc.store.archive.sampling import Clock, read_clock, stated_steps
from wimf_hpc.units import seconds_per

nptdms = require("nptdms", "tdms")
nptdms.log.log_manager.set_level(logging.ERROR)  # What it warns of is reported here.

_INTERLEAVED, _BIG_ENDIAN = 1 << 5, 1 << 6


def read(source: Source) -> list[Recording]:
    file = source.held.enter_context(nptdms.TdmsFile.open(source.open(), raw_timestamps=True))
    group = _group(file, source.settings.variable)
    everything = [channel for channel in group.channels() if len(channel)]
    timer = next((c for c in everything if _is_time(c)), None)
    channels = [c for c in everything if c is not timer and c.dtype.kind in "iuf"]
    properties = {**file.properties, **group.properties, **channels[0].properties}
    silixa = "SpatialResolution[m]" in properties
    samples = _length(file, channels, source, silixa)
    dtype = np.result_type(*(channel.dtype for channel in channels))
    dx, dt = stated_steps(properties)
    recording = Recording(
        channels=len(channels),
        clock=Clock.regular(properties.get("wf_increment", dt), samples),
        read=_reader(file, channels, samples, dtype, source),
        dtype=dtype,
        dx=dx,
        start=_date(properties.get("GPSTimeStamp" if silixa else "wf_start_time")),
        names=[] if silixa else [channel.name for channel in channels],
        units=[str(channel.properties.get("unit_string", "")) for channel in channels],
    )
    if len({channel.properties.get("wf_increment") for channel in channels} - {None}) > 1:
        raise InputError("Its channels have different rates. Save one rate to each group.")
    if silixa:
        recording.positions = _silixa_positions(properties, len(channels))
    elif timer is not None:
        times = timer[:samples]
        times = times.as_datetime64("ns") if hasattr(times, "as_datetime64") else times
        unit = timer.properties.get("unit_string") or split_unit(timer.name)[1]
        recording.clock = read_clock([times], seconds_per(unit) or 1.0)
        recording.start = recording.clock.origin or recording.start
    return [recording]


def _is_time(channel: Any) -> bool:
    return channel.data_type is nptdms.types.TimeStamp or split_unit(channel.name)[0] in TIME_NAMES


def _group(file: Any, wanted: str | None) -> Any:
    groups = {
        group.name: group
        for group in file.groups()
        if any(len(c) > 1 and c.dtype.kind in "iuf" and not _is_time(c) for c in group.channels())
    }
    if wanted in groups or (wanted is None and len(groups) == 1):
        return groups[wanted or next(iter(groups))]
    if not groups:
        raise InputError("It has no channel with samples. Is it half written?")
    raise InputError(f"Give --variable one of its groups of channels: {', '.join(groups)}.")


def _length(file: Any, channels: list[Any], source: Source, silixa: bool) -> int:
    """Silixa's instruments leave the last segment short as a matter of course."""
    lengths = [len(channel) for channel in channels]
    cut = file.file_status.incomplete_final_segment
    if cut and silixa:
        source.notes.append(f"The last segment is cut short, which leaves {min(lengths)} samples.")
    elif (cut or len(set(lengths)) > 1) and source.settings.samples is None:
        fault = "Its last segment is cut short" if cut else "Its channels differ in length"
        raise InputError(f"{fault}. If it is not half written, give --samples {min(lengths)}.")
    return min(lengths)


def _reader(
    file: Any, channels: list[Any], samples: int, dtype: np.dtype, source: Source
) -> Callable[[int, int], np.ndarray]:
    """npTDMS loads an interleaved segment whole, so a file that is just one is read directly."""
    segments = [s for s in file._reader._segments if s.next_segment_pos > s.data_position]
    interleaved = any(segment.toc_mask & _INTERLEAVED for segment in segments)
    stored = [item.path for item in segments[0].ordered_objects if item.has_data]
    plain = all(c.data_type.nptype == dtype and c._scaling is None for c in channels)
    if interleaved and len(segments) == 1 and plain and stored == [c.path for c in channels]:
        order: Any = ">" if segments[0].toc_mask & _BIG_ENDIAN else "<"
        shape, offset = (samples, len(channels)), segments[0].data_position
        rows = DiskArray(source.open(), shape, dtype.newbyteorder(order), offset)
        return lambda start, stop: rows[start:stop, :].T

    def pieces() -> Iterator[tuple[int, np.ndarray]]:
        if interleaved:
            for chunk in file.data_chunks():
                yield from enumerate(chunk[c.group_name][c.name][:] for c in channels)
        else:
            for index, channel in enumerate(channels):
                yield from ((index, chunk[:]) for chunk in channel.data_chunks())

    return by_channel(source, (len(channels), samples), dtype, pieces)


def _silixa_positions(properties: dict[str, Any], count: int) -> np.ndarray:
    """Whole steps from the fibre's zero, as in the same instrument's PRODML files."""
    step = properties["SpatialResolution[m]"] * properties.get("Fibre Length Multiplier", 1.0)
    first = properties.get("Start Distance (m)", properties.get("StartPosition[m]", 0.0))
    return step * (round(first / step) + np.arange(count))


def _date(stamp: Any) -> np.datetime64 | None:
    """To the nearest microsecond. LabVIEW writes its epoch, 1904, for no time."""
    if not hasattr(stamp, "as_datetime64") or stamp.seconds < 86400:
        return None
    return (stamp.as_datetime64("ns") + np.timedelta64(500, "ns")).astype("datetime64[us]")
