import numpy as np
import pytest

from tests.solver import dense
from wimf_hpc import factorize
from wimf_hpc.kernels.products import Symmetric
from wimf_hpc.solver import sharing
from wimf_hpc.solver.threads import over_kappa


@pytest.fixture(autouse=True)
def narrow_strips(monkeypatch):
    monkeypatch.setattr(sharing, "STRIP_VALUES", 200)


def test_products_in_strips_are_right_when_every_thread_asks_for_help():
    rng = np.random.default_rng(0)
    square, root, left, right = (rng.standard_normal((37, n)) for n in (37, 9, 3, 3))
    scale, blocks = rng.uniform(1, 2, 37), rng.standard_normal((7, 37, 11))
    whole = np.outer(scale, scale) * (square + root @ root.T + left @ right.T + 0.5 * np.eye(37))
    with over_kappa(3) as mapper:
        times = sharing.shared(Symmetric(square, root, left, right, 0.5, scale), mapper)
        found = [times(blocks[0]), *mapper(times, blocks[1:])]
    np.testing.assert_allclose(found, whole @ blocks, atol=1e-11)


@pytest.mark.parametrize("samples", [12, 100])
def test_shared_products_lead_to_the_same_certified_optimum(samples):
    y = dense.waves(np.random.default_rng(0), 40, samples)
    one, three = (factorize(y, lam=4, gamma=1e3, boundary="open", threads=n) for n in (1, 3))
    assert three.status == "certified"
    assert three.objective == pytest.approx(one.objective, rel=1e-9)
    assert dense.polar(y - three.reconstruct(), "open", 1e3) / 4 <= three.polar_bound
