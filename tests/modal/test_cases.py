"""The paper's cases and the ambient beam, with nothing given but the grid."""

import numpy as np
import pytest

from tests.modal.planted import assert_finds, mac, shape_error
from wimf_hpc import find_modes
from wimf_hpc.simulate import cases
from wimf_hpc.simulate.beam import SUPPORTS, ambient_beam, random_response


def solved(case, snr, seed=0, joints=(), **sizes):
    rng = np.random.default_rng(seed)
    truth = case(rng, **sizes).with_noise(snr, rng)
    return truth, find_modes(truth.y, dt=truth.dt, positions=truth.positions, joints=joints)


@pytest.mark.parametrize(("snr", "printed"), [(-11.84, 0.69), (2.28, 0.04), (None, 0.001)])
def test_homogeneous(snr, printed):
    truth, modes = solved(cases.homogeneous, snr)
    assert len(modes) == 6
    assert shape_error(modes.shape, truth.shapes) < printed
    assert modes.frequency == pytest.approx(truth.frequency, rel=1e-3)
    assert modes.damping == pytest.approx(0.5 / (106 * np.pi), rel=0.2)
    assert modes.velocity == pytest.approx(106, rel=0.01)
    assert not (modes.travelling.any() or modes.undamped.any() or modes.ambient.any())


@pytest.mark.parametrize(
    ("sensors", "snr", "limit"), [(1110, -13.09, 3.91), (110, 2.7, 2), (150, None, 0.001)]
)
def test_decaying(sensors, snr, limit):
    truth, modes = solved(cases.decaying, snr, sensors=sensors)
    assert len(modes) == 6
    assert shape_error(modes.shape, truth.shapes) < limit
    assert modes.wavenumber == pytest.approx(truth.wavenumber, rel=0.01)
    assert modes.undamped.all()


@pytest.mark.parametrize(("samples", "snr"), [(4000, -11.73), (600, 10)])
def test_a_travelling_wave_is_one_mode(samples, snr):
    truth, modes = solved(cases.travelling, snr, sensors=300, samples=samples)
    assert len(modes) == 6
    assert shape_error(modes.shape, np.exp(1j * np.outer(truth.positions, truth.wavenumber))) < 3.95
    assert modes.travelling == pytest.approx(-1, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("snr", "limit"), [(-11.56, 100), (5.48, 100), (None, 0.001)])
def test_segmented(snr, limit, seed):
    truth, modes = solved(cases.segmented, snr, seed, joints=[1.0])
    first = truth.positions[:, None] < 1
    assert len(modes) == 4
    assert shape_error(np.hstack([modes.shape * first, modes.shape * ~first]), truth.shapes) < limit
    expected = np.outer([3, 1], truth.wavenumber)
    assert modes.segment_wavenumber == pytest.approx(expected, rel=0.15 if snr else 1e-4)


@pytest.mark.parametrize("support", SUPPORTS)
def test_ambient_beam_in_heavy_noise(support):
    errors = []
    for seed in range(10):
        truth, modes = solved(ambient_beam, -15, seed, support=support)
        assert_finds(modes, truth.frequency, truth.shapes, 0.97, damping=0.01)
        assert modes.ambient.all()
        errors.append((modes.frequency - truth.frequency) / modes.frequency_std)
    assert 0.7 < np.std(errors) < 1.35


def test_raw_shapes_have_the_stated_error():
    truth, modes = solved(ambient_beam, -5)
    ratio = (1 - mac(modes.raw_shape, truth.shapes)) / np.sum(modes.shape_std**2, axis=0)
    assert 0.75 < ratio.mean() < 1.3


def test_near_fields_do_not_bias_a_cantilever():
    truth, modes = solved(ambient_beam, 20, support="cantilever")
    assert modes.wavenumber[1:] == pytest.approx(truth.wavenumber[1:], rel=0.01)


def test_simulated_beam():
    rng = np.random.default_rng(0)
    beam = ambient_beam(rng, 2000, 10, "cantilever")
    assert beam.wavenumber[:3] * 30 == pytest.approx([1.8751, 4.6941, 7.8548], abs=1e-4)
    assert beam.shapes.T @ beam.shapes / 2000 == pytest.approx(np.eye(6), abs=0.01)
    starts = random_response(rng, np.full(2000, 0.7), 0.01, 2, 0.005)
    assert starts.var(axis=1) == pytest.approx(1, abs=0.1)
