"""Timing and the rows of the table."""

import time
from dataclasses import dataclass

import numpy as np

from wimf_hpc import factorize


@dataclass(frozen=True)
class Row:
    work: str
    detail: str
    ratio: float
    at_most: float | None = None
    at_least: float | None = None

    def __str__(self):
        target, is_missed = "", False
        if self.at_most is not None:
            target, is_missed = f"at most {self.at_most:g}", self.ratio > self.at_most
        if self.at_least is not None:
            target, is_missed = f"at least {self.at_least:g}", self.ratio < self.at_least
        target += " (missed)" if is_missed else ""
        return f"| {self.work} | {self.detail} | {self.ratio:.3g} | {target} |"


def side_by_side(*calls, repeats=5):
    """The median seconds of each call. They take turns, so that drift touches all alike."""
    seconds = np.empty((repeats, len(calls)))
    for turn in seconds:
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            turn[index] = time.perf_counter() - start
    return np.median(seconds, axis=0)


def against(work, ours, other, name, **target):
    """A row whose ratio is our time over the other's."""
    return Row(work, f"{duration(ours)} / {name} {duration(other)}", ours / other, **target)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def certified(y, **options):
    fit = factorize(y, **options)
    if fit.status != "certified":
        raise RuntimeError(f"A benchmark's result was not certified: {fit.message}")
    return fit


def svd(y):
    return np.linalg.svd(y, full_matrices=False)
