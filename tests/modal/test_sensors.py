"""Arrays as they are in the field, and calls as people make them."""

import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
import xarray as xr

from tests.modal.planted import mac
from wimf_hpc import find_modes
from wimf_hpc.errors import InputError
from wimf_hpc.modal import analyse
from wimf_hpc.settings.solving import Solving
from wimf_hpc.simulate.cases import homogeneous


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def string(rng):
    return homogeneous(rng, 60, 2000).with_noise(0, rng)


def assert_whole(modes, string, shapes=None):
    assert modes.frequency == pytest.approx(string.frequency, rel=1e-3)
    assert mac(modes.shape, string.shapes if shapes is None else shapes).min() > 0.99
    assert modes.wavenumber == pytest.approx(string.wavenumber, rel=0.03)


@pytest.mark.parametrize("fault", ["nan", "constant", "noise"])
def test_dead_sensors_are_flagged_and_filled_in(rng, string, fault):
    # Next to a fixed end, a sensor that records only noise cannot be told from a working one.
    dead, y = [6 if fault == "noise" else 0, 13, 14, 27, 41, 52], string.y.copy()
    y[dead] = {"nan": np.nan, "constant": 3, "noise": rng.standard_normal((6, 2000))}[fault]
    analysis = analyse(y, string.dx, string.dt, solving=Solving())
    assert np.flatnonzero(analysis.sensors.dead).tolist() == dead
    assert_whole(analysis.modes, string)
    assert mac(analysis.modes.raw_shape, string.shapes).min() > 0.97
    assert np.isnan(analysis.modes.shape_std[dead]).all()


def test_a_sensor_at_a_node_is_not_dead(rng):
    y = np.outer(np.sin(2 * np.pi * np.arange(1, 20) / 20), np.sin(0.7 * np.arange(2000)))
    analysis = analyse(y + 0.1 * rng.standard_normal(y.shape), solving=Solving())
    assert len(analysis.modes) == 1
    assert not analysis.sensors.dead.any()
    assert analysis.sensors.noise == pytest.approx(0.1, rel=0.15)


def test_gaps_are_counted_and_filled_in(rng):
    clean = homogeneous(rng, 30, 2000)
    y = clean.with_noise(25, rng).y
    y[:, 500:520] = y[3, 200:400] = np.nan
    given = y.copy()
    analysis = analyse(y, clean.dx, clean.dt, solving=Solving())
    assert_whole(analysis.modes, clean)
    assert analysis.sensors.filled.tolist() == np.isnan(y).sum(axis=1).tolist()
    error = (analysis.fit.reconstruct() - clean.y)[np.isnan(y)]
    assert error.std() < 0.1 * clean.y[np.isnan(y)].std()
    np.testing.assert_array_equal(y, given)


def test_unequal_noise(rng, string):
    y = string.y + rng.standard_normal(string.y.shape) * 10 ** rng.uniform(-1, 2, (60, 1))
    assert_whole(find_modes(y, string.dx, string.dt), string)


def test_unequal_gains_stay_in_the_shape_but_not_in_the_wavenumber(rng, string):
    gains = 10 ** rng.uniform(-1, 1, (60, 1))
    assert_whole(find_modes(gains * string.y, string.dx, string.dt), string, gains * string.shapes)


@pytest.mark.parametrize("order", [1, -1])
def test_uneven_spacing(rng, string, order):
    kept = np.sort(rng.choice(60, 25, replace=False))[::order]
    modes = find_modes(string.y[kept], dt=string.dt, positions=string.positions[kept])
    assert_whole(modes, string, string.shapes[kept])


def test_labelled_axes(string):
    time = string.dt * np.arange(2000)
    y = xr.DataArray(string.y.T, coords={"time": time, "distance": string.positions})
    assert_whole(find_modes(y), string)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_the_unit_changes_only_the_amplitude(string, unit):
    first, second = (find_modes(string.y * each, string.dx, string.dt) for each in (1, unit))
    for field in fields(first):
        expected = getattr(first, field.name) * (unit if field.name == "amplitude" else 1)
        np.testing.assert_allclose(getattr(second, field.name), expected, 0 if unit == 1 else 1e-5)


@pytest.mark.parametrize("sensors", [1, 2, 3])
def test_very_few_sensors(sensors):
    y = np.outer(np.sin(np.arange(1, sensors + 1)), np.sin(0.9 * np.arange(200)))
    assert find_modes(y).frequency == pytest.approx([0.9 / (2 * np.pi)], rel=1e-5)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.full((4, 50), np.nan), {}, "NaN"),
        (np.ones(50), {}, "sensors x samples"),
        (np.eye(8, 50), {"dt": 0}, "dt cannot be 0"),
        (np.eye(8, 50), {"joints": [20]}, "joint at 20"),
    ],
)
def test_bad_calls(y, options, message):
    with pytest.raises(InputError, match=message):
        find_modes(y, **options)


def test_limits_load_without_numba():
    code = "import sys, wimf_hpc.modal.limits; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("is_deaf", [False, True])
def test_a_quiet_end_sensor_is_dead_only_if_the_wave_should_reach_it(rng, is_deaf):
    shape = np.cos(np.arange(30) / 3) if is_deaf else np.sin(np.arange(30) / 3)
    y = np.outer(shape * (np.arange(30) > 0), np.sin(0.7 * np.arange(2000)))
    analysis = analyse(y + 0.1 * rng.standard_normal(y.shape), solving=Solving())
    assert np.flatnonzero(analysis.sensors.dead).tolist() == [0] * is_deaf


def test_a_record_on_its_side_is_refused(rng):
    with pytest.raises(InputError, match=r"give y\.T"):
        find_modes(rng.standard_normal((2000, 12)))


def test_a_line_that_moves_as_one_has_no_velocity(rng):
    y = np.sin(0.7 * np.arange(2000)) + 0.01 * rng.standard_normal((4, 2000))
    assert np.isnan(find_modes(y).velocity).tolist() == [True]


def test_a_component_s_quality_tells_a_wave_from_a_few_loud_channels(rng):
    shapes = np.column_stack([np.sin(0.9 * np.arange(80)), 5 * (np.arange(80) == 30)])
    y = shapes @ rng.standard_normal((2, 500)) + 0.05 * rng.standard_normal((80, 500))
    found = analyse(y, solving=Solving(gamma=1.0)).components
    wave = abs(found.wavenumber - 0.9) < 0.02
    assert found.quality[wave].max() > 0.9
    assert found.quality[~wave].max() < 0.4
