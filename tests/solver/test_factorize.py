import numpy as np
import pytest
import xarray as xr

from tests.solver import dense
from wimf_hpc import WimfError, factorize
from wimf_hpc.simulate import cases


@pytest.fixture
def y():
    return dense.waves(np.random.default_rng(0), 30, 200)


def simulated(case, snr, **size):
    rng = np.random.default_rng(1)
    clean = case(rng, **size)
    return clean, clean.with_noise(snr, rng).y


@pytest.mark.parametrize("shape", [(5, 80), (40, 15), (150, 160), (300, 20)])
def test_without_the_wave_equation_singular_values_are_shrunk(shape):
    y = dense.waves(np.random.default_rng(0), *shape)
    u, values, vt = np.linalg.svd(y, full_matrices=False)
    lam = values[3] / 1.001
    expected = u * np.maximum(values - lam, 0) @ vt
    fit = factorize(y, lam=lam, gamma=0)
    assert (fit.status, fit.n_components) == ("certified", 4)
    np.testing.assert_allclose(fit.reconstruct(), expected, atol=1e-9)
    by_descent = factorize(y, lam=lam, gamma=0, tol=1e-5, start=np.ones((len(y), 1)))
    np.testing.assert_allclose(by_descent.reconstruct(), expected, atol=1e-5)


def test_result_is_stationary_sorted_and_signed(y):
    fit = factorize(y, lam=5, gamma=100, boundary="free")
    residual = y - fit.reconstruct()
    np.testing.assert_allclose(residual.T @ fit.spatial, 5 * fit.temporal, atol=1e-9)
    for shape, history, k in zip(fit.spatial.T, fit.temporal.T, dense.kappas(fit), strict=True):
        stiff = 5 * dense.power_of_a(30, "free", k, 100, 1) @ shape
        assert np.linalg.norm(residual @ history - stiff) < 1e-3 * np.linalg.norm(stiff)
        assert shape.max() > 0.998 * np.abs(shape).max()
    assert (np.diff(fit.energy) <= 0).all()
    assert fit.explained == pytest.approx(1 - np.sum(residual**2) / np.sum(y**2))


@pytest.mark.parametrize("unit", [1e-140, 1e-12, 3.7, 1e12, 1e140])
def test_unit_of_the_data_does_not_matter(y, unit):
    plain, scaled = factorize(y), factorize(y * unit)
    assert (scaled.status, scaled.gamma) == ("certified", plain.gamma)
    assert scaled.lam / unit == pytest.approx(plain.lam)
    np.testing.assert_allclose(scaled.spatial / np.sqrt(unit), plain.spatial, atol=1e-6)


def test_same_result_from_any_count_of_threads(y):
    one, two = (factorize(y, gamma=1e4, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.spatial, two.spatial)
    assert one.polar_bound == two.polar_bound


@pytest.mark.parametrize("stored", ["float32", ">f8", "int16", "fortran", "strided"])
@pytest.mark.parametrize("samples", [200, 10])
def test_any_real_array_will_do(y, stored, samples):
    y = np.round(1000 * y[:, :samples])
    if stored in ("fortran", "strided"):
        given = np.asfortranarray(y) if stored == "fortran" else np.repeat(y, 2, axis=1)[:, ::2]
    else:
        given = y.astype(stored)
    given.flags.writeable = False
    np.testing.assert_allclose(factorize(given).spatial, factorize(y).spatial, atol=1e-6)


def test_warm_start_merges_duplicates_and_drops_dead_columns(y):
    options = {"lam": 15, "gamma": 100, "boundary": "open"}
    fit = factorize(y, **options)
    junk = np.random.default_rng(0).standard_normal((30, 2))
    start = np.hstack(
        [fit.spatial / np.sqrt(2), fit.spatial / -np.sqrt(2), junk, np.zeros((30, 1))]
    )
    for again in (factorize(y, start=start, **options), factorize(y, start=fit, **options)):
        assert again.n_components == fit.n_components
        np.testing.assert_allclose(again.reconstruct(), fit.reconstruct(), atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 50), (3, 3000), (8, 8), (64, 2000), (200, 30), (400, 500)])
def test_noise_and_zeros_have_no_components(shape):
    for y in (np.zeros(shape), *np.random.default_rng(0).standard_normal((3, *shape))):
        fit = factorize(y)
        assert (fit.status, fit.n_components, fit.duality_gap) == ("certified", 0, 0)
        assert fit.reconstruct().shape == shape


@pytest.mark.parametrize("gamma", [None, 1.0])
def test_noise_has_no_components_with_uneven_weights_or_spacing(gamma):
    rng = np.random.default_rng(0)
    y, levels = rng.standard_normal((40, 3000)), rng.uniform(1e-3, 1e-2, 40)
    weighted = factorize(levels[:, None] * y, weights=1 / levels, gamma=gamma)
    spaced = factorize(y, positions=np.cumsum(levels), gamma=gamma)
    assert weighted.n_components == spaced.n_components == 0
    assert min(weighted.polar, spaced.polar) > 0.8


def test_a_budget_that_binds_goes_to_the_strongest_waves():
    clean, y = simulated(cases.homogeneous, -12)
    fit = factorize(y, clean.dx, n_modes=6, max_components=6, delta=100, boundary="fixed")
    np.testing.assert_allclose(np.sort(fit.wavenumber), clean.wavenumber, rtol=1e-3)


def test_a_wave_under_the_noise_singular_values_is_found():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((400, 400))
    y += 0.11 * np.outer(np.cos(0.7 * np.arange(400)), rng.standard_normal(400))
    fit = factorize(y)
    assert fit.lam < np.linalg.svd(y, compute_uv=False)[20]
    assert fit.wavenumber[0] == pytest.approx(0.7, rel=0.01)


def test_the_papers_rules(y):
    fit = factorize(y, n_modes=3, delta=2)
    assert fit.lam == pytest.approx(0.75 * np.linalg.svd(y, compute_uv=False)[2])
    assert fit.gamma == pytest.approx(2 * (30 / np.pi) ** 2)


def test_limits_are_reported(y):
    short = factorize(y, lam=1, gamma=10, boundary="open", max_components=2)
    assert (short.status, short.n_components) == ("uncertified", 2)
    assert "max_components" in short.message
    assert 1.01 < dense.polar(y - short.reconstruct(), "open", 10) <= short.polar_bound
    assert short.polar_bound <= 1.011 * short.polar
    lost = factorize(y[:3], lam=1e-12, gamma=1)
    assert lost.status == "uncertified"
    assert "double precision" in lost.message


@pytest.mark.parametrize("budget", [1, 5, 32])
def test_without_a_noise_floor_lam_stops_within_the_budget(budget):
    rng = np.random.default_rng(0)
    y = rng.standard_normal((80, 80)) * 0.9 ** np.arange(80) @ rng.standard_normal((80, 400))
    fit = factorize(y, max_components=budget)
    assert fit.status == "certified"
    assert 0.6 * budget <= fit.n_components <= budget


@pytest.mark.parametrize(
    ("case", "sensors", "boundary", "components"),
    [
        (cases.homogeneous, 110, "fixed", 6),
        (cases.travelling, 300, "open", 12),
        (cases.decaying, 110, "open", 6),
    ],
)
@pytest.mark.parametrize("snr", [None, 0])
def test_choices_from_the_data_recover_the_planted_shapes(case, sensors, boundary, components, snr):
    clean, y = simulated(case, snr, sensors=sensors)
    fit = factorize(y, dx=clean.dx)
    assert (fit.status, fit.boundary, fit.n_components) == ("certified", boundary, components)
    basis = np.linalg.qr(fit.spatial)[0]
    captured = np.sum((basis.T @ clean.shapes) ** 2, axis=0) / np.sum(clean.shapes**2, axis=0)
    assert captured.min() > 0.99


@pytest.mark.parametrize("boundary", dense.BOUNDARIES[:4])
def test_each_boundary_is_recognised(boundary):
    rng = np.random.default_rng(0)
    shapes = np.linalg.eigh(dense.helmholtz(50, boundary, 0))[1][:, -4:-1]
    y = shapes @ np.cos(np.outer([0.2, 0.5, 0.9], np.arange(2000)))
    assert factorize(y + 0.1 * rng.standard_normal(y.shape)).boundary == boundary


def test_as_many_modes_as_sensors():
    rng = np.random.default_rng(0)
    shapes = np.linalg.eigh(dense.helmholtz(5, "fixed", 0))[1]
    y = shapes @ np.cos(np.outer([0.1, 0.3, 0.5, 0.8, 1.3], np.arange(3000)))
    fit = factorize(y + 0.03 * rng.standard_normal(y.shape))
    assert fit.n_components >= 5
    assert fit.explained > 0.98


def test_dead_sensors_are_filled_in_by_the_waves():
    clean, y = simulated(cases.homogeneous, 30, sensors=40, samples=1000)
    weights = np.ones(40)
    weights[[0, 17, 18]], y[[0, 17, 18]] = 0, np.nan
    error = factorize(y, weights=weights).reconstruct() - clean.y
    assert np.linalg.norm(error[weights == 0]) < 0.05 * np.linalg.norm(clean.y[weights == 0])


def test_named_axes_and_coordinates():
    clean, y = simulated(cases.homogeneous, 20, sensors=60, samples=1000)
    distance = xr.Variable("Distance", 1000 * clean.positions, {"units": "mm"})
    fit = factorize(xr.DataArray(y.T, {"Distance": distance}, ("time", "Distance")))
    np.testing.assert_allclose(np.sort(fit.wavenumber), clean.wavenumber, rtol=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"y": np.ones(5)}, "sensors x samples"),
        ({"y": np.ones((0, 5))}, "sensors x samples"),
        ({"y": np.ones((3, 3), complex)}, "real numbers"),
        ({"y": [[1, np.nan], [0, 1]]}, "NaN"),
        ({"y": [[1, np.inf], [0, 1]]}, "infinite"),
        ({"y": xr.DataArray(np.ones((2, 2)), dims=("x", "sensor"))}, "space from time"),
        ({"lam": 0}, "above 0"),
        ({"dx": np.nan}, "dx cannot be"),
        ({"gamma": -1}, "gamma cannot be"),
        ({"gamma": 1, "delta": 1}, "not both"),
        ({"boundary": "clamped"}, "fixed-free"),
        ({"n_modes": 31}, "rank is lower"),
        ({"joints": [99]}, "between two sensors"),
        ({"positions": np.zeros(30)}, "Sort the sensors"),
        ({"weights": np.ones(3)}, "each of the 30"),
        ({"start": np.ones((3, 1))}, "30 sensors"),
    ],
)
def test_bad_calls_are_explained(y, change, words):
    with pytest.raises(WimfError, match=words):
        factorize(**{"y": y, **change})
