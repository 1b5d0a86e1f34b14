"""Records with known modes, and how close a result comes to them."""

import numpy as np
from scipy.signal import lfilter

from wimf_hpc.simulate.beam import random_response

DT = 0.005
STOREYS = np.sin(np.outer(np.arange(1, 6), (2 * np.arange(1, 6) - 1) * np.pi / 11))
STOREY_FREQUENCIES = np.array([1.2, 3.5, 5.5, 7.1, 8.1])


def sines(sensors, orders):
    return np.sin(np.pi * np.outer(np.arange(1, sensors + 1) / (sensors + 1), orders))


def decays(frequency, damping, samples, dt=DT, start=0, phase=0.0):
    """Samples x modes, at rest before the sample `start`."""
    time = (np.arange(samples)[:, None] - start) * dt
    omega = 2 * np.pi * np.asarray(frequency)
    envelope = (time >= 0) * np.exp(-damping * omega * np.maximum(time, 0))
    return envelope * np.sin(omega * np.sqrt(1 - damping**2) * time + phase)


def ambient(rng, shapes, frequency, damping, samples, snr, dt=DT):
    return noisy(rng, shapes @ random_response(rng, frequency, damping, samples, dt).T, snr)


def noisy(rng, y, snr):
    return y + np.sqrt(np.mean(y**2)) * 10 ** (-snr / 20) * rng.standard_normal(y.shape)


def red(rng, shape, memory=0.95):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape))


def mac(found, true):
    """Of each column with the one in the same place."""
    overlap = abs(np.sum(found.conj() * true, axis=0)) ** 2
    return overlap / (np.sum(abs(found) ** 2, axis=0) * np.sum(abs(true) ** 2, axis=0))


def shape_error(found, true):
    """The paper's mean squared error, times 1000."""
    return 1000 * np.mean(2 - 2 * np.sqrt(mac(found, true)))


def assert_finds(modes, frequency, shapes, least_mac, damping=None):
    """Exactly these modes, each within 4.5 of its own standard errors, which are small."""
    assert len(modes) == len(frequency), modes.frequency
    assert np.all(abs(modes.frequency - frequency) < 4.5 * modes.frequency_std)
    assert np.all(modes.frequency_std < 0.03 * modes.frequency)
    assert mac(modes.shape, shapes).min() > least_mac
    if damping is not None:
        assert np.all(abs(modes.damping - damping) < 4.5 * modes.damping_std)
