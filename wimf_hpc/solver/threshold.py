"""Choosing lam: as low as the noise and the budget of components allow."""

from dataclasses import replace

import numpy as np

from wimf_hpc.arrays import Floats
from wimf_hpc.errors import InputError
from wimf_hpc.solver.growth import find_peaks
from wimf_hpc.solver.line import passband
from wimf_hpc.solver.optimise import ROUGH, Optimiser, Outcome
from wimf_hpc.solver.problem import ROUNDING, Problem
from wimf_hpc.solver.spectrum import RESOLUTION, Spectrum

_RUNG = 2**0.25
_LONGEST_STRIDE = 4
_STEPS_PER_RUNG = 1000
STEPS_TO_CERTIFY = 3000


def paper_lam(spectrum: Spectrum, modes: int) -> float:
    values = spectrum.exact(modes)[0]
    if len(values) < modes or values[-1] <= RESOLUTION * values[0]:
        raise InputError(
            f"n_modes is {modes}, but the data's rank is lower, so the paper's rule gives no lam. "
            "Give a smaller n_modes, or none."
        )
    return 0.75 * float(values[-1])


def lowest_lam(spectrum: Spectrum, gamma: float, tol: float) -> float:
    """Just above the polar of the noise, unless the data are so clean that nothing is gained."""
    sensors, samples = spectrum.data.sensors, spectrum.data.samples
    # The filter passes the most noise just inside either end of the range of kappa.
    passed = passband(sensors, np.array([min(0.58 / np.sqrt(gamma + 1e-30), 2)]), gamma)[0]
    # Half way to the largest singular value of the noise, wide filters can prove the bound.
    width = max(np.sqrt(passed) + 3, np.sqrt(sensors) / 2)
    values = spectrum.signal[0]
    return max(
        spectrum.noise * float(np.sqrt(samples) + width),
        float(values[-1]) / 1000 if len(values) else 0.0,
        float(np.sqrt(10 * ROUNDING * spectrum.data.energy / tol)),
    )


def walk(optimiser: Optimiser, lowest: Problem) -> tuple[Problem, Outcome]:
    """Lower lam by rungs with warm starts, and certify the last rung within the budget."""

    def at(rung: int) -> Problem:
        return replace(lowest, lam=lowest.lam * _RUNG**rung)

    def moved(shapes: Floats, rungs: int) -> Floats:
        return shapes * _RUNG ** (-rungs / 2)

    shapes = np.empty((lowest.line.sensors, 0))
    top = find_peaks(lowest.line, lowest.residual(shapes), lowest.gamma, 8, optimiser.rng).value[0]
    rung = int(np.log(max(top, 1)) / np.log(_RUNG)) + 1
    stride, too_low = _LONGEST_STRIDE, -1
    while rung - 1 > too_low:
        used = shapes.shape[1] / optimiser.budget
        stride = _LONGEST_STRIDE if used < 0.5 else 2 if used < 0.8 else 1
        lower = max(rung - stride, (rung + too_low) // 2 if too_low >= 0 else 0)
        optimiser.allow(_STEPS_PER_RUNG)
        trial = optimiser.grow(at(lower), moved(shapes, lower - rung), ROUGH / 3)
        if trial.shape[1] > optimiser.budget or optimiser.is_exhausted:
            too_low = lower
        else:
            rung, shapes = lower, trial
    while True:
        optimiser.allow(STEPS_TO_CERTIFY)
        shapes, outcome = optimiser.certify(at(rung), optimiser.grow(at(rung), shapes))
        if outcome:
            return at(rung), outcome
        rung, shapes = rung + 1, moved(shapes, 1)
