"""Mains hum, whose frequency wanders enough to pass for a very lightly damped mode."""

from dataclasses import replace

import numpy as np

from wimf_hpc.modal.result import Modes

_MAINS = (50.0, 60.0)
_OFF_NOMINAL, _WIDEST = 1e-3, 1.5e-3
"""As shares of the frequency."""
_FEWEST_HARMONICS = 3


def with_hum_marked(modes: Modes) -> Modes:
    """One sharp line at a multiple of the mains may be the structure's; several are not."""
    sharp = (modes.ambient | modes.undamped) & (modes.damping < _WIDEST)
    for mains in _MAINS:
        order = np.rint(modes.frequency / mains)
        off = abs(modes.frequency - order * mains)
        hum = sharp & (off < np.minimum(_OFF_NOMINAL * modes.frequency, mains / 50))
        if len(np.unique(order[hum])) >= _FEWEST_HARMONICS:
            modes = replace(modes, undamped=modes.undamped | hum, ambient=modes.ambient & ~hum)
    return modes
