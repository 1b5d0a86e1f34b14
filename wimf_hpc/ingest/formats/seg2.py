"""SEG-2, through ObsPy."""

import numpy as np

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.recording import Recording, Source, require
from wimf_hpc.store.archive.sampling import Clock, along_line
from wimf_hpc.units import metres_per

obspy = require("obspy", "seismic")


def read(source: Source) -> list[Recording]:
    traces = obspy.read(source.open(), format="SEG2")
    if len({(len(trace.data), trace.stats.delta) for trace in traces}) > 1:
        raise InputError("Its traces differ in length or rate. Is it half written?")
    values, first = np.stack([trace.data for trace in traces]), traces[0].stats
    # The counts are kept, in the first trace's scale.
    gains = np.array([trace.stats.calib / first.calib for trace in traces])
    values = values if (gains == 1).all() else values * gains[:, None]
    places = [trace.stats.seg2.get("RECEIVER_LOCATION", "0").split()[:3] for trace in traces]
    scale = metres_per(first.seg2.get("UNITS")) or 1.0
    recording = Recording(
        channels=len(values),
        clock=Clock.regular(first.delta, values.shape[1]),
        read=lambda start, stop: values[:, start:stop],
        dtype=values.dtype,
        positions=along_line(scale * np.array(places, float)),
        start=np.datetime64(first.starttime.ns, "ns") if first.starttime.ns else None,
        units=[f"{first.calib:g} mV"] * len(values) if "DESCALING_FACTOR" in first.seg2 else (),
    )
    return [recording]
