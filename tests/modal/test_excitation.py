"""Decays, tones, random loads and their mixtures; close modes; few sensors."""

import numpy as np
import pytest

from tests.modal.planted import (
    DT,
    STOREY_FREQUENCIES,
    STOREYS,
    ambient,
    assert_finds,
    decays,
    mac,
    noisy,
    red,
    sines,
)
from wimf_hpc import find_modes
from wimf_hpc.simulate.beam import random_response


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def test_amplitudes_are_not_shrunk(rng):
    shapes = sines(20, [1, 3])
    histories = np.hstack([3 * decays([11.3], 0.005, 2000), 0.5 * decays([40.1], 0, 2000)])
    modes = find_modes(shapes @ histories.T + rng.standard_normal((20, 2000)) / 2, dt=DT)
    assert modes.amplitude == pytest.approx([3, 0.5] * np.linalg.norm(shapes, axis=0), rel=0.05)
    assert modes.undamped.tolist() == [False, True]


def test_ambient_amplitude(rng):
    y = sines(20, [2]) @ random_response(rng, [20], 0.01, 6000, DT).T
    modes = find_modes(noisy(rng, y, -10), dt=DT)
    assert modes.amplitude == pytest.approx(np.sqrt(2 * np.sum(y**2) / 6000), rel=0.07)


@pytest.mark.parametrize(("back", "index"), [(0, 1), (0.5, 1 / 3), (1, 0), (3, -0.5)])
def test_how_far_a_wave_travels(rng, back, index):
    place, phase = np.arange(40)[:, None] * 0.5, 2 * np.pi * 31.7 * DT * np.arange(1000)
    y = np.cos(phase - 1.3 * place) + back * np.cos(phase + 1.3 * place)
    modes = find_modes(noisy(rng, y, 10), 0.5, DT)
    assert modes.travelling == pytest.approx([index], abs=0.03)
    assert modes.velocity == pytest.approx([2 * np.pi * 31.7 / 1.3], rel=0.01)


@pytest.mark.parametrize("wander", [0, 0.01])
def test_mains_hum_beside_ambient_modes(rng, wander):
    time = DT * np.arange(12000)
    hum = np.sin(2 * np.pi * np.cumsum(50 + wander * np.sin(0.15 * time)) * DT)
    modes = find_modes(ambient(rng, sines(16, [1, 2]), [12, 48], 0.01, 12000, 5) + hum, dt=DT)
    assert modes.frequency == pytest.approx([12, 48, 50], rel=0.01)
    assert modes.undamped.tolist() == [False, False, True]
    assert modes.ambient.tolist() == [True, True, False]


def test_five_modes_on_five_oversampled_sensors_in_coloured_noise(rng):
    y = ambient(
        rng, STOREYS * [1, 0.6, 0.3, 0.2, 0.1], STOREY_FREQUENCIES, 0.015, 100_000, 5, 0.001
    )
    modes = find_modes(y + 0.3 * red(rng, y.shape, 0.998), 3, 0.001)
    assert_finds(modes, STOREY_FREQUENCIES, STOREYS, 0.95, damping=0.015)


def test_more_modes_than_sensors(rng):
    shapes, frequency = rng.standard_normal((3, 6)), 2.0 * np.arange(1, 7) ** 2
    modes = find_modes(ambient(rng, shapes, frequency, 0.01, 12000, 15), dt=DT)
    assert_finds(modes, frequency, shapes, 0.98)


def test_a_load_that_all_modes_share(rng):
    omega, s = (
        2 * np.pi * STOREY_FREQUENCIES[:3],
        2j * np.pi * np.fft.rfftfreq(80_000, 0.01)[:, None],
    )
    load = np.fft.rfft(rng.standard_normal(80_000))[:, None]
    histories = np.fft.irfft(load * s**2 / (s**2 + 0.04 * omega * s + omega**2), axis=0)[:30_000]
    modes = find_modes(noisy(rng, STOREYS[:, :3] @ histories.T, 25), dt=0.01)
    assert_finds(modes, STOREY_FREQUENCIES[:3], STOREYS[:, :3], 0.98, damping=0.02)


@pytest.mark.parametrize(("damping", "snr"), [(0.005, 10), (0.03, 40)])
def test_a_hit_after_a_lead_in(rng, damping, snr):
    y = STOREYS @ decays(STOREY_FREQUENCIES, damping, 8000, start=700).T
    modes = find_modes(noisy(rng, y, snr), dt=DT)
    assert_finds(modes, STOREY_FREQUENCIES, STOREYS, 0.99, damping)
    assert not modes.ambient.any()


def test_a_release_from_rest(rng):
    histories = decays(STOREY_FREQUENCIES, 0.015, 7400, phase=np.pi / 2) * [1, 0.3, 0.2, 0.1, 0.1]
    y = STOREYS @ np.pad(histories, [(600, 0), (0, 0)], "edge").T
    assert_finds(find_modes(noisy(rng, y, 35), dt=DT), STOREY_FREQUENCIES, STOREYS, 0.99, 0.015)


def test_several_hits(rng):
    frequency, starts = (
        10 * STOREY_FREQUENCIES,
        np.array([1000, 5500, 10000, 15000]) + rng.integers(0, 900, 4),
    )
    y = STOREYS @ sum(decays(frequency, 0.01, 20000, 0.001, start) for start in starts).T
    assert_finds(find_modes(noisy(rng, y, 30), dt=0.001), frequency, STOREYS, 0.97)


@pytest.mark.parametrize(("orders", "second"), [([1, 2], 10.2), ([1, 1.5], 10.3), ([1, 1], 10.8)])
def test_close_ambient_modes(rng, orders, second):
    shapes = sines(16, orders)
    modes = find_modes(ambient(rng, shapes, [10, second], 0.01, 24000, 10), dt=DT)
    assert_finds(modes, [10, second], shapes, 0.9)


@pytest.mark.parametrize(
    ("orders", "second", "damping"),
    [([1, 1.4], 20.3, 0.01), ([1, 1], 20.8, 0.01), ([2, 3], 20.15, 0)],
)
def test_close_decays_and_tones(rng, orders, second, damping):
    shapes = sines(16, orders)
    y = shapes @ decays([20, second], damping, 2000, phase=rng.uniform(0, 6, 2)).T
    assert_finds(find_modes(noisy(rng, y, 25), dt=DT), [20, second], shapes, 0.99, damping)


def test_a_mode_too_weak_for_the_factorization(rng):
    shapes = sines(64, [1, 5]) * [1, 0.025]
    y = shapes @ np.hstack([random_response(rng, [5], 0.01, 12000, DT), decays([23.3], 0, 12000)]).T
    y += rng.standard_normal(y.shape)
    assert np.linalg.svd(y, compute_uv=False)[1] < 1.01 * (np.sqrt(12000) + 8)
    assert_finds(find_modes(y, dt=DT), [5, 23.3], shapes, 0.9)


def test_modes_on_a_drift(rng):
    shapes, frequency = sines(16, [1, 2, 3]), [2, 8, 18]
    y = ambient(rng, shapes, frequency, 0.01, 12000, 5)
    y += 1e3 + 100 * rng.standard_normal((16, 1)) * np.linspace(0, 1, 12000)
    modes = find_modes(y + 0.1 * rng.standard_normal(y.shape).cumsum(axis=1), dt=DT)
    assert_finds(modes, frequency, shapes, 0.99)


def test_a_local_defect_stays_in_the_raw_shape(rng):
    shape = sines(40, [2])
    shape[12] *= 1.1
    modes = find_modes(ambient(rng, shape, [9], 0.01, 12000, 10), dt=DT)
    assert 1 - mac(modes.raw_shape, shape) < 0.2 * (1 - mac(modes.raw_shape, sines(40, [2])))
