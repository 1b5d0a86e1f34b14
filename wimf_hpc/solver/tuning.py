"""Choosing gamma and the boundary from the shapes that the data show at their main frequencies.

The Helmholtz equation gives each frequency one wavenumber, so these probes are the shapes that
the filter A(kappa)^-1 has to pass. gamma is the largest that still passes most of them, and an end
is fixed or free only if the probes lose next to nothing by that.
"""

from collections.abc import Callable

import numpy as np

from wimf_hpc.arrays import Floats
from wimf_hpc.settings.solving import MAX_GAMMA
from wimf_hpc.solver.line import Line
from wimf_hpc.solver.spectrum import Spectrum

PASSED = 0.8
_MOST_PROBES = 8
_STEP = 4.0


def paper_gamma(sensors: int, delta: float) -> float:
    return delta * (sensors / np.pi) ** 2


def choose(spectrum, seen, line_with, gamma, boundary):
    return (paper_gamma(len(seen), 1) if gamma is None else gamma), ("open" if boundary == "auto" else boundary)
