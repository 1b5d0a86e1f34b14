"""Which sensors can be used, how noisy they are, and what belongs in their gaps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from wimf_hpc.arrays import Complexes, Flags, Floats
from wimf_hpc.errors import InputError
from wimf_hpc.modal.peaks import power
from wimf_hpc.modal.result import Sensors

_FLOOR_BINS = 600
_FILL_STEPS = 40
_NOISY = 10.0
"""The factorization turns a sensor down only where its noise is this many times the usual."""


class Record:
    """One measurement made finite, with what is known of its sensors."""

    def __init__(self, y: NDArray[Any], centre: bool, deaf: Flags | bool = False) -> None:
        y = y if y.dtype.kind == "f" else y.astype(float)
        known = np.isfinite(y)
        counts, times = known.sum(axis=1), np.flatnonzero(known.any(axis=0))
        if not len(times):
            raise InputError(
                "Every sample is NaN or infinite. Check the recording, or leave it out."
            )
        is_complete = counts.min() == y.shape[1]
        where = True if is_complete else known
        low = y.min(axis=1, where=where, initial=np.inf)
        dead = (low >= y.max(axis=1, where=where, initial=-np.inf)) | (2 * counts < counts.max())
        dead |= deaf
        means = y.sum(axis=1, where=where, dtype=float) / np.maximum(counts, 1)
        if not is_complete:
            y = np.where(known, y, means[:, None])
        self.y = y - means[:, None] if centre else y
        """Missing samples hold their sensor's mean, until `fill_gaps` knows better."""
        self.recorded = slice(times[0], times[-1] + 1)
        """The record without any padding at its ends."""
        filled = np.where(dead, 0, y.shape[1] - counts)
        self.gaps = ~known & ~dead[:, None] if filled.any() else None
        self.spectrum = spectrum_of(self.y)
        rms = np.sqrt(
            2 * np.einsum("ij,ij->i", *[self.spectrum.view(float)] * 2) / np.maximum(counts, 1)
        )
        noise = noise_floor(self.spectrum)
        self.level = _levelled(noise, rms, dead, self.spectrum.shape[1])
        """What to divide each sensor by to make the noise even; infinite where it is dead."""
        blank = np.where(counts > 0, 1, np.nan)
        self.sensors = Sensors(dead, filled.astype(np.int64), rms * blank, noise * blank)

    @property
    def weights(self) -> Floats | None:
        """For the factorization: dead sensors are left out, and very noisy ones turned down."""
        live = ~self.sensors.dead
        if not live.any():
            return None
        weights = np.minimum(_NOISY * np.median(self.level[live]) / self.level, 1)
        return None if weights.min() == 1 else weights


def spectrum_of(y: NDArray[Any]) -> Complexes:
    """Sensors x bins, without the mean. White noise keeps its variance."""
    spectrum = rfft(y.astype(float, copy=False), norm="ortho")
    spectrum[:, 0] = 0
    return spectrum


def noise_floor(spectrum: Complexes) -> Floats:
    """The deviation of white noise with the same median power, for each sensor."""
    count = spectrum.shape[1]
    if count < 5:
        return np.sqrt(power(spectrum).mean(axis=1))
    step = max(count // _FLOOR_BINS, 1)
    # A Hann window, so that the leakage of strong peaks is not taken for noise.
    windowed = 2 * spectrum[:, 2:-1:step] - spectrum[:, 1:-2:step] - spectrum[:, 3::step]
    middle = np.sort(power(windowed), axis=1)[:, windowed.shape[1] // 2]
    return np.sqrt(middle / (6 * np.log(2)))


def _levelled(noise: Floats, rms: Floats, dead: Flags, bins: int) -> Floats:
    """Each sensor's noise, but the usual one wherever chance could explain the difference."""
    if dead.all():
        return np.full(len(dead), np.inf)
    # Far under the signal, the floor is the signal's own leakage and says nothing of the sensor.
    level = np.maximum(noise, 1e-3 * np.quantile(rms[~dead], 0.8, method="lower"))
    usual = np.median(level[~dead])
    chance = 4 / np.sqrt(min(bins, _FLOOR_BINS))
    level = np.where((level < usual * (1 + chance)) & (level > usual / (1 + chance)), usual, level)
    return np.where(dead, np.inf, level)


def fill_gaps(record: Record, spatial: Floats) -> None:
    """Fill the gaps, in place, with the motion of the components.

    Each step keeps only the spectral lines above a falling threshold, which carries the waves
    across gaps that every sensor shares.
    """
    y, gaps, level = record.y, record.gaps, record.level
    if gaps is None or not spatial.size:
        return
    live = np.isfinite(level)
    means = y.mean(axis=1, keepdims=True)
    basis = np.linalg.qr(spatial / level[:, None])[0]
    seen = basis.T @ ((y - means) / level[:, None])
    times = np.flatnonzero(gaps.any(axis=0))
    holes = gaps[:, times] & live[:, None]
    block = (y[:, times] - means) / level[:, None]
    strongest = max(power(rfft(seen, norm="ortho")).max(initial=0), 4.0)
    for threshold in np.geomspace(strongest, 4.0, _FILL_STEPS):
        axes = np.linalg.eigh(seen @ seen.T)[1]
        basis, seen = basis @ axes, axes.T @ seen
        spectrum = rfft(seen, norm="ortho")
        spectrum *= np.maximum(1 - threshold / (power(spectrum) + 1e-300), 0)
        block = np.where(holes, basis @ irfft(spectrum, y.shape[1], norm="ortho")[:, times], block)
        seen[:, times] = basis.T @ block
    y[:, times] = np.where(holes, block * np.where(live, level, 0)[:, None] + means, y[:, times])
