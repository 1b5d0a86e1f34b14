"""Records that have no modes."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from tests.modal.planted import DT, noisy, red, sines
from wimf_hpc import find_modes
from wimf_hpc.modal import analyse
from wimf_hpc.settings.solving import Solving


def passed(rng, rows):
    return sosfilt(butter(4, [0.2, 0.3], "band", output="sos"), rng.standard_normal((rows, 6000)))


NOISES = {
    "white": lambda rng: rng.standard_normal((64, 6000)),
    "more sensors than samples": lambda rng: rng.standard_normal((300, 200)),
    "red": lambda rng: red(rng, (5, 6000)),
    "red in two shapes": lambda rng: noisy(rng, sines(32, [1, 2]) @ red(rng, (2, 6000)), 40),
    "random walk": lambda rng: rng.standard_normal((8, 6000)).cumsum(axis=1),
    "trend": lambda rng: noisy(rng, sines(16, [1]) * np.linspace(0, 1, 3000) ** 2, 60),
    "band-passed, few sensors": lambda rng: passed(rng, 5),
    "band-passed, many sensors": lambda rng: passed(rng, 32),
    "red, few samples": lambda rng: red(rng, (199, 500), 0.9),
    "spiky": lambda rng: rng.standard_t(2, (16, 6000)),
    "bursts": lambda rng: rng.standard_normal((16, 6000)) * (0.02 + (np.arange(6000) % 2500 < 150)),
    "zeros": lambda rng: np.zeros((8, 500)),
    "three samples": lambda rng: rng.standard_normal((4, 3)),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", NOISES)
def test_noise(kind, seed):
    y = NOISES[kind](np.random.default_rng(seed))
    modes = find_modes(y, dt=DT)
    assert len(modes) == 0
    assert modes.shape.shape == (len(y), 0)


def speed(frequency):
    return 200 * (1 + 0.5 * np.exp(-frequency / 15))


@pytest.mark.parametrize("snr", [10, 50])
@pytest.mark.parametrize("source", ["pulse", "random"])
def test_a_dispersive_wave_gives_its_curve_and_no_modes(source, snr):
    rng, frequency = np.random.default_rng(0), np.fft.rfftfreq(2000, 0.001)
    load = np.arange(2000) == 200 if source == "pulse" else rng.standard_normal(2000)
    spectrum = np.fft.rfft(load) * frequency**2 * np.exp(-((frequency / 25) ** 2))
    delay = np.arange(48)[:, None] / speed(frequency)
    y = noisy(rng, np.fft.irfft(spectrum * np.exp(-2j * np.pi * frequency * delay)), snr)
    analysis = analyse(y, 1.0, 0.001, solving=Solving())
    assert len(analysis.modes) == 0
    found = analysis.components
    band = (found.frequency > 12) & (found.frequency < 45)
    assert band.sum() >= 6
    assert np.median(abs(found.velocity[band] / speed(found.frequency[band]) - 1)) < 0.05
