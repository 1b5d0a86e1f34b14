"""The few spatial directions in which modes are sought."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct, idct

from wimf_hpc.arrays import Complexes, Flags, Floats
from wimf_hpc.kernels.spectra import column_products
from wimf_hpc.modal.peaks import Peak, chance_edge, find_peaks, power

FEW_SENSORS = 10
"""Up to this many, every direction is a channel."""
_MOST_PEAKS = 24
_GROUP = 4
"""Neighbouring cosines that together hold a wave of any phase."""


class Channels:
    """A spectrum seen along the components' span, and along what that span has missed.

    The factorization weighs a direction by its energy over all frequencies. A weak, lightly
    damped mode can fail that test and still be a clear peak in the spectrum of the rest.
    """

    def __init__(self, spectrum: Complexes, samples: int, span: Floats, live: Flags) -> None:
        (total, products), parts = column_products(spectrum), spectrum.view(float)
        self.floor = 1e-12 * float(total.max()) + 1e-100
        """Power below this is rounding error, or the misfit of a noise-free record."""
        self.sensors, self.samples = int(live.sum()), samples
        span = (
            1.0 * (np.arange(len(live))[:, None] == np.flatnonzero(live))
            if self.sensors <= FEW_SENSORS
            else _orthonormal(span)
        )
        basis = _signal_basis(parts, span, total.sum(), self.sensors)
        values = basis.T @ parts
        if len(values) < self.sensors:
            rest = basis @ values
            rest = np.subtract(parts, rest, out=rest).astype(np.float32)
            missed = _missed_directions(rest, self.floor) * live[:, None]
            missed = _orthonormal(missed - basis @ (basis.T @ missed))[
                :, : self.sensors - len(values)
            ]
            values = np.vstack([values, missed.T @ parts])
        self.values: Complexes = values.view(complex)
        """Channels x bins."""
        own_total, own_products = column_products(self.values)
        self.rest: Floats = np.maximum(total - own_total, 0)
        """The power in each bin that is in no channel."""
        self.rest_products = products - own_products


def _orthonormal(columns: Floats) -> Floats:
    if not columns.size:
        return columns
    columns = columns / np.maximum(abs(columns).max(axis=0), np.finfo(float).tiny)
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, sizes > 1e-4]


def _signal_basis(parts: Floats, span: Floats, energy: float, sensors: int) -> Floats:
    """The span's principal directions, without those that hold only noise."""
    values = span.T @ parts
    energies, axes = np.linalg.eigh(values @ values.T)
    energies, axes, unspanned = energies[::-1], axes[:, ::-1], sensors - len(values)
    if not unspanned:
        return span @ axes
    noise = (energy - energies.sum()) / unspanned
    basis = span @ axes[:, energies > noise * (1 + 6 / np.sqrt(parts.shape[1]))]
    # A power step undoes the wave penalty's bias, where it adds less noise than that.
    strong = np.count_nonzero(energies > noise * (3 + 10 * len(parts) / parts.shape[1]))
    basis[:, :strong] = parts @ (axes[:, :strong].T @ values).T
    return np.linalg.qr(basis)[0]


def _missed_directions(rest: NDArray[np.float32], floor: float) -> Floats:
    """The shapes of the peaks in the rest's power, taken by wavenumber and as a whole."""
    waves = dct(rest, axis=0, norm="ortho", overwrite_x=True).view(np.complex64)
    each = power(waves)
    pairs = each[::2].copy()
    pairs[: len(each) // 2] += each[1::2]
    rows = np.vstack([pairs[:-1] + pairs[1:], pairs.sum(axis=0)])
    dof = np.append(np.full(len(rows) - 1, _GROUP), len(each))
    # Strict, because a direction that was picked from noise flatters it in every later test.
    threshold = np.sqrt(2 * np.log(rows.size)) + 1.3
    peaks = find_peaks(rows, dof, floor, threshold, _MOST_PEAKS)
    shapes = [_shape_at(waves, peak, peak.row == len(rows) - 1) for peak in peaks]
    return idct(np.hstack(shapes), axis=0, norm="ortho") if shapes else np.empty((len(rest), 0))


def _shape_at(waves: Complexes, peak: Peak, whole: bool) -> Floats:
    """The leading real direction in a peak, and the second too if it is of like strength."""
    first = peak.row * _GROUP // 2
    near = slice(None) if whole else slice(max(first - 2, 0), first + _GROUP + 2)
    block = np.ascontiguousarray(waves[near, peak.window], dtype=complex).view(float)
    directions = block[:, np.argsort(-power(block).sum(axis=0))[:2]]
    for _ in range(8):
        directions = np.linalg.qr(block @ (block.T @ directions))[0]
    strength = power(directions.T @ block).sum(axis=1)
    shapes = np.zeros((len(waves), 2))
    shapes[near] = directions
    # Filtered noise has peaks too, but no direction in them stands out.
    chance = 1.15 * chance_edge(*block.shape) * peak.size * power(waves[:, peak.window]).mean()
    return shapes[:, strength > max(strength.max() / 3, chance)]
