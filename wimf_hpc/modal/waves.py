"""One mode shape as a wave: smoothed as far as its own noise warrants, with its wavenumber."""

from itertools import product
from typing import NamedTuple

import numpy as np

from wimf_hpc.arrays import Complexes, Floats
from wimf_hpc.kernels.smoothing import WAVENUMBER, fit_wave, smooth_wave
from wimf_hpc.modal.peaks import power

_PRICE = 4.0
"""The log-evidence that roughness and attenuation must each gain to be admitted."""
_PURE = -200.0
"""The log-roughness of an exact wave."""


class Wave(NamedTuple):
    shape: Complexes
    wavenumber: float
    travelling: float


def fit_segment(values: Complexes, variance: Floats, positions: Floats) -> Wave:
    """Smooth a shape whose main part is real. `variance` is infinite at dead sensors."""
    live = np.isfinite(variance)
    scale = float(np.sqrt(2 * power(values[live]).mean())) if live.any() else 0.0
    if live.sum() < 3 or scale == 0:
        filled = np.interp(positions, positions[live], values[live]) if live.any() else 0 * values
        return Wave(filled, np.nan, 0.0)
    spacing = float(np.median(np.diff(positions)))
    places, values = (positions - positions[0]) / spacing, np.where(live, values / scale, 0)
    variance = np.maximum(variance / scale**2, 1e-14)
    k = _strongest_wavenumber(values, variance, places)
    parts = 2 if _is_complex(values, variance, places, k) else 1
    if parts == 1:
        values = values.real + 0j
    model, cost = _best_model(values, variance, places, k, parts)
    k = abs(model[WAVENUMBER])
    shape = smooth_wave(values, variance, places, model)
    if parts == 1:
        shape, k = _supported_wave(values.real, variance, places, k, cost) or (shape, k)
    travelling = _travelling(shape, places, k) if parts == 2 else 0.0
    return Wave(shape * scale, k / spacing, travelling)


def _strongest_wavenumber(values: Complexes, variance: Floats, places: Floats) -> float:
    """The peak of the periodogram, with uneven sensors moved to a fine grid."""
    even = np.allclose(np.diff(places), 1)
    fine = 1 if even else max(min(8, int(2**20 / places[-1])), 1)
    grid = np.zeros(1 << int(np.log2(8 * fine * min(places[-1] + 1, 2**20)) + 1), complex)
    weight = 1 / (variance + np.median(variance[np.isfinite(variance)]))
    np.add.at(grid, np.rint(places * fine).astype(int) % len(grid), values * weight)
    spectrum = power(np.fft.fft(grid))
    count = len(grid) // (2 * fine)
    folded = spectrum[1:count] + spectrum[:-count:-1]
    return float(np.pi * (np.argmax(folded) + 1) / count)


def _oscillations(places: Floats, k: float) -> Floats:
    return np.column_stack([np.cos(k * places), np.sin(k * places)])


def _linear_fit(basis: Floats, values: Floats, variance: Floats) -> tuple[Floats, float]:
    """The fit with coefficients of order one, and its negative log-evidence."""
    live = np.isfinite(variance)
    weighted = basis / variance[:, None]
    normal = weighted.T @ basis + np.eye(basis.shape[1])
    coefficients = np.linalg.solve(normal, weighted.T @ values)
    fitted = basis @ coefficients
    misfit = np.sum((values - fitted) ** 2 / variance) + coefficients @ coefficients
    return fitted, (misfit + np.linalg.slogdet(normal)[1] + np.log(variance[live]).sum()) / 2


def _is_complex(values: Complexes, variance: Floats, places: Floats, k: float) -> bool:
    """Whether the imaginary part is more than noise, taken as a whole or as a wave."""
    count = np.isfinite(variance).sum()
    wave = _linear_fit(_oscillations(places, k), values.imag, variance)[0]
    whole = np.sum(values.imag**2 / variance)
    return bool(whole > 1.05 * count + 5 * np.sqrt(2 * count) or np.sum(wave**2 / variance) > 20)


def _best_model(
    values: Complexes, variance: Floats, places: Floats, k: float, parts: int
) -> tuple[Floats, float]:
    length = places[-1]
    full = np.array([0.2 / length, 2.0, 0.3 / length])
    rough = np.log(0.01 * max(k, 1 / length) ** 2 / length)

    def search(start: Floats, free: list[int]) -> tuple[Floats, float]:
        model, cost = fit_wave(values, variance, places, start, full * free, parts)
        return model, cost + _PRICE * (sum(free) - 1)

    pure = search(np.array([k, _PURE, 0]), [1, 0, 0])
    loose = search(np.array([k, rough, 0]), [1, 1, 0])
    found = [pure, loose, search(pure[0], [1, 0, 1])]
    if loose[1] < pure[1]:
        found.append(search(loose[0], [1, 1, 1]))
    return min(found, key=lambda each: each[1])


def _supported_wave(
    values: Floats, variance: Floats, places: Floats, k: float, cost: float
) -> tuple[Complexes, float] | None:
    """The nearest eigenfunction of a line with fixed or free ends, if the data favour it.

    As in the factorization, a fixed end is one spacing beyond its sensor and a free end half.
    """
    best = None
    # The free fit has not yet paid for choosing its wavenumber.
    cost += np.log1p(np.sum(values**2 / variance)) / 2
    for left, right in product((1.0, 0.5), repeat=2):
        length = places[-1] + left + right
        order = max(np.rint(k * length / np.pi - (left - right)) + left - right, 0)
        wavenumber = order * np.pi / length
        basis = (np.sin if left == 1 else np.cos)(wavenumber * (places + left))
        fitted, found = _linear_fit(basis[:, None], values, variance)
        if found < cost:
            best, cost = (fitted + 0j, wavenumber), found
    return best


def _travelling(shape: Complexes, places: Floats, k: float) -> float:
    """The difference of the amplitudes that go up and down the line, over their sum."""
    basis = np.exp(1j * k * np.outer(places, [-1, 1]))
    up, down = abs(np.linalg.lstsq(basis, shape, rcond=1e-3)[0])
    return float((up - down) / (up + down))
