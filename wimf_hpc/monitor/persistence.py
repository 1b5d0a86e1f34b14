"""Damage stays, so the last few measurements say where to look in the next.

A test at one place, chosen beforehand, needs far less evidence than a search of the whole line.
Each measurement is still judged by its own data, so a healthy one after a damaged one is no
likelier to raise an alarm than any other.
"""

from typing import NamedTuple

import numpy as np

from wimf_hpc.arrays import Floats, Integers

MEMORY = 0.7
"""The weight of the measurement before last, beside the last."""


class Leads(NamedTuple):
    """The measurements whose forerunners point to a local change, and to which."""

    rows: Integers
    signatures: Integers
    signs: Floats


def find_leads(scan: Floats, shape_scan: Floats, baseline: Integers, later: Integers) -> Leads:
    """The scans are measurements x signatures; the indices are in the order of time."""
    pooled, shapes = (_running(each[later]) / _usual(each[baseline]) for each in (scan, shape_scan))
    best = abs(pooled).argmax(axis=1)
    peak, support = (each[np.arange(len(best)), best] for each in (pooled, shapes))
    # Frequencies drift with the weather for hours on end, so the shapes must agree.
    led = ((abs(peak) > 4) & (np.sign(peak) * support > 2.5))[:-1]
    return Leads(later[1:][led], best[:-1][led], np.sign(peak[:-1][led]))


def _running(scan: Floats) -> Floats:
    """Of unit variance if the measurements are independent."""
    pooled = np.nan_to_num(scan) * np.sqrt(1 - MEMORY**2)
    for row in range(1, len(pooled)):
        pooled[row] += MEMORY * pooled[row - 1]
    return pooled


def _usual(scan: Floats) -> Floats:
    return np.sqrt(np.maximum(np.mean(_running(scan) ** 2, axis=0), 1))
