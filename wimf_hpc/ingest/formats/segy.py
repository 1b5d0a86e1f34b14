"""SEG-Y, through ObsPy. Each field record of a file is a measurement."""

import itertools
from typing import Any

import numpy as np

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.disk import by_channel
from wimf_hpc.ingest.recording import Recording, Source, require
from wimf_hpc.store.archive.sampling import Clock, along_line, even_spacing

segy = require("obspy.io.segy.segy", "seismic")

_FEET = 2
_FOOT = 0.3048
_ANGLES = (2, 3, 4)  # Codes of coordinates that are not lengths.
_FLOATS = (1, 5)


def read(source: Source) -> list[Recording]:
    """With only headers read, a trace fetches its samples from the file each time."""
    file = segy.SEGYFile(source.open(), headonly=True)
    if not file.traces:
        raise InputError("It has no traces. Is it half written?")
    records = itertools.groupby(file.traces, lambda t: t.header.original_field_record_number)
    gathers = [list(traces) for _, traces in records]
    if max(map(len, gathers)) == 1:  # Some writers number the traces there.
        gathers = [file.traces]
    return [_recording(traces, file.binary_file_header, source) for traces in gathers]


def _recording(traces: list[Any], header: Any, source: Source) -> Recording:
    if len({trace.npts for trace in traces}) > 1:
        raise InputError("Its traces differ in length. Save traces of one length to each file.")
    first, shape = traces[0], (len(traces), traces[0].npts)
    # Both are in microseconds, and ObsPy reads the file's as a signed number.
    interval = first.header.sample_interval_in_ms_for_this_trace
    interval = interval or header.sample_interval_in_microseconds % 2**16
    dtype = np.dtype(np.float32 if first.data_encoding in _FLOATS else first.data.dtype)
    start = first.to_obspy_trace(headonly=True).stats.starttime.ns
    positions = _positions([trace.header for trace in traces])
    if positions is not None and header.measurement_system == _FEET:
        positions = positions * _FOOT
    return Recording(
        channels=len(traces),
        clock=Clock.regular(interval / 1e6 or None, first.npts),
        read=by_channel(source, shape, dtype, lambda: enumerate(t.data for t in traces)),
        dtype=dtype,
        positions=positions,
        start=np.datetime64(start, "ns") if start else None,
    )


def _positions(headers: list[Any]) -> np.ndarray | None:
    """From the receivers' coordinates, or else from the offsets if they are even."""
    points = np.array([(h.group_coordinate_x, h.group_coordinate_y) for h in headers], float)
    scalars = np.array([h.scalar_to_be_applied_to_all_coordinates or 1 for h in headers])[:, None]
    points = np.where(scalars < 0, points / -scalars, points * scalars)
    if headers[0].coordinate_units not in _ANGLES and (found := along_line(points)) is not None:
        return found
    name = "distance_from_center_of_the_source_point_to_the_center_of_the_receiver_group"
    step = even_spacing(np.array([getattr(header, name) for header in headers]))
    return None if step is None else abs(step) * np.arange(len(headers))
