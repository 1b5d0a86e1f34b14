"""The analytic signatures against eigenproblems that are solved outright."""

import numpy as np
import pytest
from scipy.linalg import eigh

from tests.monitor.planted import positions
from wimf_hpc.monitor.signatures import modal_signatures
from wimf_hpc.simulate.beam import LENGTH
from wimf_hpc.simulate.bridge import HELD, Damage, beam_modes


def compare(x, before, after, wavenumber):
    """The place and kind of the best signature, its size by the shapes and by the frequencies."""
    (frequency, shapes), (new_frequency, new_shapes) = before, after
    scale = np.sum(new_shapes * shapes, axis=1) / np.sum(shapes**2, axis=1)
    change = new_shapes / scale[:, None] - shapes
    found = modal_signatures(x, shapes, np.arange(len(shapes)), frequency, wavenumber)
    match = np.einsum("prs,ps->r", found.profiles, change)
    power = np.sum(found.profiles**2, axis=(0, 2))
    best = np.argmax(match / np.sqrt(power))
    kind, place = divmod(best, len(found.places))
    shift = found.values[best]
    by_frequency = shift @ np.log(new_frequency / frequency) / (shift @ shift)
    return found.places[place], found.causes[kind][0], match[best] / power[best], by_frequency


@pytest.mark.parametrize("support", HELD)
@pytest.mark.parametrize("at", [4.0, 15.0, 21.5])
def test_a_soft_spot_in_a_beam(support, at):
    x, damage = positions(), Damage(0.02, at, 0.5)
    before, after = (
        (frequency, spline(x / LENGTH).T)
        for frequency, spline in (beam_modes(support, each) for each in (Damage(), damage))
    )
    rough_guess = 0.95 * np.pi / LENGTH * np.sqrt(before[0] / 2)
    place, cause, *sizes = compare(x, before, after, rough_guess)
    assert place == pytest.approx(at, abs=0.3)
    assert cause == "a loss of stiffness"
    assert sizes == pytest.approx([damage.loss * damage.width] * 2, rel=0.15)


@pytest.mark.parametrize("cause", ["a loss of stiffness", "added mass"])
def test_a_change_in_a_cable(cause):
    count = 299
    x, step = np.arange(1, count + 1) / (count + 1), 1 / (count + 1)
    slopes = np.diff(np.eye(count + 2), axis=0)[:, 1:-1] / step

    def solve(soft, heavy):
        spot = np.arange(count + 1) == 100
        stiffness = slopes.T * (1 - soft * spot) @ slopes
        values, vectors = eigh(stiffness, np.diag(1 + heavy * spot[1:]), subset_by_index=(0, 4))
        return np.sqrt(values), vectors[2::5].T

    after = solve(0, 0.05) if cause == "added mass" else solve(0.05, 0)
    place, found, *sizes = compare(x[2::5], solve(0, 0), after, np.pi * np.arange(1, 6))
    assert (place, found) == (pytest.approx(1 / 3, abs=0.015), cause)
    assert sizes == pytest.approx([0.05 * step] * 2, rel=0.15)
