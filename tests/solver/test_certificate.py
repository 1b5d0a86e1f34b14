import numpy as np
import pytest

from tests.solver import dense
from wimf_hpc import factorize, filter_response, solve_polar

SIZES = [(1, 1), (1, 9), (2, 2), (3, 40), (7, 1), (12, 30), (25, 6), (20, 12), (16, 200)]


def random_problem(seed):
    rng = np.random.default_rng(seed)
    y = dense.waves(rng, *SIZES[seed % len(SIZES)], noise=rng.choice([0.01, 0.3, 3]))
    boundary, gamma = dense.BOUNDARIES[seed % 5], 10 ** rng.uniform(-2, 10 if seed % 4 else 3)
    lam = solve_polar(y, gamma, boundary=boundary).value * rng.uniform(0.1, 1.1)
    return rng, y, {"lam": lam, "gamma": gamma, "boundary": boundary, "max_components": 100}


@pytest.mark.parametrize("seed", range(45))
def test_random_problems_are_solved_to_a_sound_certificate(seed):
    rng, y, options = random_problem(seed)
    fit = factorize(y, **options)
    assert fit.status == "certified"
    residual = y - fit.reconstruct()
    polar = dense.polar(residual, fit.boundary, fit.gamma, points=150) / fit.lam
    assert max(polar, fit.polar) <= fit.polar_bound <= 1.01
    assert fit.objective == pytest.approx(dense.objective(y, fit), rel=1e-8)
    p = max(1, fit.polar_bound)
    dual = np.vdot(y, residual) / p - np.sum(residual**2) / (2 * p**2)
    assert fit.duality_gap == pytest.approx(fit.objective - dual, abs=1e-9 * fit.objective)

    start = rng.standard_normal((len(y), 5)), rng.standard_normal((y.shape[1], 5))
    other = factorize(y, start=start, **options)
    assert other.status == "certified"
    rounding = 1e-12 * fit.objective
    assert -other.duality_gap - rounding <= fit.objective - other.objective
    assert fit.objective - other.objective <= fit.duality_gap + rounding


@pytest.mark.parametrize("boundary", dense.BOUNDARIES)
@pytest.mark.parametrize("gamma", [0, 30, 1e4, 1e10])
def test_polar_alone_brackets_the_dense_maximum(boundary, gamma):
    residual = dense.waves(np.random.default_rng(5), 18, 25, noise=1)
    found = solve_polar(residual, gamma, lam=2, boundary=boundary, tol=1e-3)
    assert dense.polar(residual, boundary, gamma) / 2 <= found.bound <= 1.0011 * found.value
    assert found.spatial @ residual @ found.temporal / 2 == pytest.approx(found.value)
    misfit = dense.helmholtz(18, boundary, dense.kappas(found)) @ found.spatial
    assert found.spatial @ found.spatial + gamma * misfit @ misfit <= 1 + 1e-6


def test_a_narrow_peak_just_over_the_threshold_is_not_missed():
    """Among many broad directions just under 1, which the quick search prefers."""
    rng = np.random.default_rng(0)
    histories = np.linalg.qr(rng.standard_normal((100, 41)))[0]
    wave = np.sin(np.arange(1, 61) * 23 * np.pi / 61) / np.sqrt(30.5)
    broad = np.linalg.qr(np.column_stack([wave, rng.standard_normal((60, 40))]))[0][:, 1:]
    y = np.column_stack([1.012 * wave, 1.03 * broad]) @ histories.T
    fit = factorize(y, lam=1, gamma=1e8, boundary="fixed")
    assert fit.status == "certified"
    assert fit.wavenumber == pytest.approx([23 * np.pi / 61], rel=1e-4)


def test_weights_and_joints_enter_objective_and_certificate():
    rng = np.random.default_rng(0)
    y, weights = dense.waves(rng, 20, 50), rng.uniform(0.5, 2, 20)
    weights[[4, 15]] = 0
    fit = factorize(y, lam=4, gamma=50, boundary="fixed", weights=weights, joints=[8.5])
    assert fit.objective == pytest.approx(dense.objective(y, fit, weights, cuts=[9]))
    pull = weights[:, None] ** 2 * (y - fit.reconstruct())
    assert 0.999 < dense.polar(pull, "fixed", 50, cuts=[9]) / 4 <= fit.polar_bound <= 1.01


def test_filter_response_is_the_gain_for_a_standing_wave():
    angles = np.pi * np.array([3, 4, 9]) / 21
    root = dense.power_of_a(20, "fixed", 2 - 2 * np.cos(0.5), 200, -0.5)
    shapes = np.sin(np.outer(np.arange(1, 21), angles))
    gains = filter_response(angles / 0.1, centre=5, gamma=200, dx=0.1)
    np.testing.assert_allclose(root @ shapes, gains * shapes, atol=1e-12)
