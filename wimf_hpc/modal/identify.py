"""From a complete record and the span of its components to its modes."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wimf_hpc.arrays import Complexes, Flags, Floats
from wimf_hpc.modal.channels import Channels
from wimf_hpc.modal.dispersion import phase_velocity
from wimf_hpc.modal.evidence import LEAST_SCORE
from wimf_hpc.modal.peaks import power
from wimf_hpc.modal.resonance import Resonance
from wimf_hpc.modal.result import Modes
from wimf_hpc.modal.search import find_resonances
from wimf_hpc.modal.shapes import regress
from wimf_hpc.modal.waves import fit_segment

_FEWEST_SAMPLES = 32


def identify(
    spectrum: Complexes,
    samples: int,
    span: Floats,
    noise: Floats,
    positions: Floats,
    joints: Floats,
    dt: float,
) -> Modes:
    """`noise` is each sensor's level, infinite where it is dead."""
    live = np.isfinite(noise)
    segments = np.searchsorted(joints, positions + 1e-9 * np.ptp(positions), side="right")
    rows = []
    if samples >= _FEWEST_SAMPLES and live.any():
        spectrum.view(float)[:] *= 1 / noise[:, None]
        channels = Channels(spectrum, span / noise[:, None])
        resonances = find_resonances(channels, samples)
        if resonances:
            raw = regress(spectrum, channels, resonances, samples)
            scale = np.where(live, noise, 0)[:, None]
            values = raw.values * scale
            variance = np.where(live[:, None], raw.variance * scale**2, np.inf)
            for index, resonance in enumerate(resonances):
                row = _in_time(resonance, samples, dt)
                space = _in_space(
                    values[:, index], variance[:, index], positions, segments, len(joints) + 1
                )
                space["amplitude"] *= row["amplitude"]
                space["quality"] *= 1 - (LEAST_SCORE / resonance.score) ** 4
                space["velocity"] = phase_velocity(row["frequency"], space["wavenumber"])
                rows.append(row | space)
    rows.sort(key=lambda row: row["frequency"])
    return _table(rows, len(noise), len(joints) + 1)


def _table(rows: list[dict[str, Any]], sensors: int, segments: int) -> Modes:
    empty = {
        "shape": np.empty((sensors, 0), complex),
        "raw_shape": np.empty((sensors, 0), complex),
        "shape_std": np.empty((sensors, 0)),
        "segment_wavenumber": np.empty((segments, 0)),
        "undamped": np.empty(0, bool),
        "ambient": np.empty(0, bool),
    }
    columns = {
        name: np.stack([row[name] for row in rows], axis=-1)
        if rows
        else empty.get(name, np.empty(0))
        for name in (field.name for field in fields(Modes))
    }
    return Modes(**columns)


def _in_time(resonance: Resonance, samples: int, dt: float) -> dict[str, Any]:
    centre, width = resonance.centre, resonance.width
    natural, (centre_std, width_std) = np.hypot(centre, width), resonance.std
    ambient = resonance.random
    amplitude = 4 * np.pi * abs(resonance.initial) / np.sqrt(samples)
    if ambient:
        unseen = resonance.load * resonance.noise / (resonance.load + resonance.noise)
        energy = power(resonance.history).sum() + unseen.sum()
        amplitude = 2 * np.sqrt(energy / samples)
    return {
        "frequency": natural / (samples * dt),
        "frequency_std": centre_std / (samples * dt),
        "damping": width / natural,
        "damping_std": width_std / natural,
        "amplitude": amplitude,
        "undamped": not ambient and abs(width) < max(3.5 * width_std, 0.01),
        "ambient": ambient,
    }


def _in_space(
    values: Complexes, variance: Floats, positions: Floats, segments: NDArray[Any], count: int
) -> dict[str, Any]:
    live = np.isfinite(variance)
    values = values * np.exp(-0.5j * np.angle(np.sum(values**2 / variance)))
    order = np.argsort(positions)
    members = [order[segments[order] == index] for index in range(count)]
    waves = [fit_segment(values[part], variance[part], positions[part]) for part in members]
    shape = np.empty_like(values)
    for part, wave in zip(members, waves, strict=True):
        shape[part] = wave.shape
    raw = np.where(live, values, shape)
    # The first large value is made positive: the largest would flip between equal lobes.
    first = shape[np.argmax(abs(shape.real) >= 0.5 * abs(shape.real).max())]
    sign = 1 if first.real >= 0 else -1
    main = max(waves, key=lambda wave: power(wave.shape).sum())
    size, raw_size = np.linalg.norm(shape), np.linalg.norm(raw)
    return {
        "shape": sign * shape / size,
        "raw_shape": sign * raw / raw_size,
        "shape_std": np.where(live, np.sqrt(2 * variance) / raw_size, np.nan),
        "amplitude": abs(np.vdot(shape, raw)) / size,
        "wavenumber": main.wavenumber,
        "segment_wavenumber": np.array([wave.wavenumber for wave in waves]),
        "travelling": main.travelling,
        "quality": size**2 / (size**2 + 2 * variance[live].sum()),
    }
