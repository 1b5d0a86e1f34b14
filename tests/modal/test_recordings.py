"""Public recordings with published answers."""

import numpy as np
import pytest

from wimf_hpc.modal import analyse
from wimf_hpc.settings.solving import Solving


def analysed(shared_data, name):
    stored = np.load(shared_data / "arrays" / f"{name}.npz")
    dx = float(np.nan_to_num(stored["dx"], nan=1))
    return analyse(stored["y"], dx, float(stored["dt"]), solving=Solving(), centre=True)


def test_camera_beam(shared_data):
    modes = analysed(shared_data, "camera_beam_ladisk").modes
    strongest = np.sort(np.argsort(-modes.amplitude)[:2])
    assert modes.frequency[strongest] == pytest.approx([695, 1898], rel=0.01)
    assert not modes.undamped[strongest].any()


def test_geophone_shot(shared_data):
    analysis = analysed(shared_data, "geophone_wghs")
    assert len(analysis.modes) == 0
    frequency, slowness, _ = np.loadtxt(shared_data / "reference" / "nz_wghs_rayleigh_0.txt").T
    found = analysis.components
    band = (found.frequency > 15) & (found.frequency < 35)
    ratio = found.velocity[band] * np.interp(found.frequency[band], frequency, slowness)
    assert band.sum() >= 4
    assert np.median(abs(ratio - 1)) < 0.05


@pytest.mark.parametrize("name", ["ultrasonic_array_aluminium", "das_terra15_mine_event"])
def test_pulses_have_no_modes(shared_data, name):
    assert len(analysed(shared_data, name).modes) == 0
