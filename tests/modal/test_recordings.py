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


def test_mains_hum_in_accelerometers_is_marked(shared_data):
    uff = pytest.importorskip("pyuff").UFF(str(next((shared_data / "native").glob("*.uff"))))
    y = np.array([each["data"] for each in uff.read_sets() if each["type"] == 58])
    modes = analyse(y, 1.0, 1 / 3200, solving=Solving(), centre=True).modes
    hum = abs(modes.frequency - 50 * np.rint(modes.frequency / 50)) < 0.15
    assert hum.sum() >= 6
    assert modes.undamped[hum].all()
    assert not modes.undamped[modes.damping > 0.01].any()
    assert (modes.wavenumber <= np.pi).all()
