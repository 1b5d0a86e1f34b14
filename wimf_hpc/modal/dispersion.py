"""The components of a factorization as points on the dispersion curve."""

import numpy as np
from scipy.fft import next_fast_len, rfft

from wimf_hpc.arrays import Floats
from wimf_hpc.modal.peaks import power
from wimf_hpc.modal.result import Components
from wimf_hpc.solver.result import Factorization


def phase_velocity(frequency: Floats, wavenumber: Floats) -> Floats:
    """NaN where the whole line moves as one."""
    return 2 * np.pi * frequency / np.where(wavenumber > 0, wavenumber, np.nan)


def describe_components(fit: Factorization, dt: float) -> Components:
    frequency = np.array([_spectral_peak(history) for history in fit.temporal.T]) / dt
    velocity = phase_velocity(frequency, fit.wavenumber)
    return Components(frequency, fit.wavenumber, velocity, fit.energy)


def _spectral_peak(history: Floats) -> float:
    """In cycles a sample, between the bins."""
    size = next_fast_len(2 * len(history), real=True)
    spectrum = np.sqrt(power(rfft(history / (abs(history).max() or 1), size)))
    top = int(np.argmax(spectrum))
    if not 0 < top < len(spectrum) - 1:
        return top / size
    low, middle, high = spectrum[top - 1 : top + 2]
    return (top + (high - low) / (2 * (2 * middle - low - high))) / size
