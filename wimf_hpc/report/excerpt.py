"""A stretch of one measurement, read again from the archive, beside its reconstruction."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wimf_hpc.arrays import Floats
from wimf_hpc.errors import InputError, WimfError
from wimf_hpc.monitor.history import History, Units
from wimf_hpc.prepare import Preparer
from wimf_hpc.settings import Settings
from wimf_hpc.store.archive import open_archive

CYCLES = 20
"""Of the typical frequency. More would blur into grey."""


@dataclass(frozen=True)
class Excerpt:
    panels: dict[str, Floats]
    """Sensors x samples. Without the archive there is the reconstruction at most."""
    times: Floats
    positions: Floats
    units: Units
    unit: str

    @property
    def limit(self) -> float:
        values = abs(next(iter(self.panels.values())))
        return float(np.nanquantile(values, 0.99)) or float(np.nanmax(values)) or 1.0


def read_excerpt(history: History, index: int, archive: str | None = None) -> Excerpt:
    """The liveliest stretch of a measurement. Name the `archive` if it has moved."""
    if not (0 <= index < len(history) and history.done[index]):
        state = f"is {history.status[index]}" if 0 <= index < len(history) else "does not exist"
        raise InputError(
            f"Measurement {index} {state}. Choose a processed one from 0 to {len(history) - 1}."
        )
    row = history.dataset.isel(measurement=index)
    row = row.isel(component=slice(int(row["n_components"])))
    data, spatial = _data(history, index, archive), row["spatial"].to_numpy().T
    if "temporal" in row:
        temporal = np.nan_to_num(row["temporal"].to_numpy())[
            :, : None if data is None else data.shape[1]
        ]
    elif data is not None:
        gram = spatial.T @ spatial + float(row["lam"]) * np.eye(spatial.shape[1])
        temporal = np.linalg.solve(gram, spatial.T @ np.nan_to_num(data))
    else:
        temporal = np.empty((spatial.shape[1], 0))
    times = row["time"].to_numpy()[: temporal.shape[1]]
    stretch = _liveliest(temporal, times, row["frequency"].to_numpy(), row["energy"].to_numpy())
    panels = {"reconstruction": spatial @ temporal[:, stretch]} if len(times) else {}
    if data is not None:
        shown = data[:, stretch]
        panels = {"data": shown, **panels, "residual": shown - panels["reconstruction"]}
    unit = str(row["sensor_rms"].attrs["units"])
    return Excerpt(panels, times[stretch], history.positions, history.units, unit)


def _data(history: History, index: int, archive: str | None) -> Floats | None:
    """From the first place that holds the very data that were processed."""
    attributes = history.dataset.attrs
    settings = Settings(**attributes["settings"])
    moved_together = history.path.parent / Path(attributes["archive"]).name
    for path in filter(None, (archive, attributes["archive"], moved_together)):
        with suppress(WimfError, OSError):
            source = Preparer(open_archive(str(path), settings), settings)
            if index < len(source.archive):
                data = source.read(index)
                if source.fingerprint(index) == history.dataset["fingerprint"][index].item():
                    return np.where(np.isfinite(data), data, np.nan)
    return None


def _liveliest(temporal: Floats, times: Floats, frequency: Floats, energy: Floats) -> slice:
    length = 600
    if len(times) > 1 and (rate := np.nansum(frequency * energy)) > 0:
        length = int(np.clip(CYCLES * np.nansum(energy) / rate / (times[1] - times[0]), 200, 4000))
    if len(times) <= length:
        return slice(None)
    total = np.cumsum(np.sum(temporal**2, axis=0))
    start = max(int(np.argmax(total[length // 2 :] - total[: -(length // 2)])) - length // 8, 0)
    start = min(start, len(times) - length)
    return slice(start, start + length)
