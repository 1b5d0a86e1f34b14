"""Where the response starts in a record that begins before the impact."""

import numpy as np

from wimf_hpc.arrays import Floats
from wimf_hpc.modal.peaks import cumulative


def find_onset(power: Floats) -> int:
    """The sample at which a steady, quiet lead-in ends with a jump in power; else 0.

    Leaving the lead-in out turns the rest into a free decay, which is fitted far more precisely
    than a response to an unknown load.
    """
    samples = len(power)
    ahead = max(samples // 50, 16)
    times = np.arange(8, min(int(0.9 * samples), samples - 2 * ahead))
    if not len(times) or not power.any():
        return 0
    sums = cumulative(power + 1e-12 * power.mean())
    before, early = sums[times] / times, sums[times // 2] / (times // 2)
    jump = (sums[times + ahead] - sums[times]) / (ahead * before)
    # The more of the record is given up, the clearer the jump must be.
    is_onset = (jump > 5 + 30 * times / samples) & (before < 2.5 * early)
    return int(times[np.argmax(is_onset * times * np.log(jump))]) if is_onset.any() else 0
