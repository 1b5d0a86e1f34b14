"""Scores with a known false-alarm rate, the place of a change, and the sensors to distrust.

The models only have to make the tests sharp. What makes them honest is the calibration: every
statistic is divided by its spread on baseline measurements that the models were not fitted to,
and is then read against Student's t, as that spread is itself an estimate.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from wimf_hpc.arrays import Flags, Floats, Integers
from wimf_hpc.monitor.conditions import Law
from wimf_hpc.monitor.evidence import Evidence, Examiner
from wimf_hpc.monitor.features import Features
from wimf_hpc.monitor.persistence import Leads

FOLDS = 10
SHARES = np.array([0.25, 0.25, 0.5])
"""Of the false-alarm rate, for the tests of the values, of the shapes and of local changes."""


@dataclass(frozen=True)
class Scores:
    """Arrays run over measurements first."""

    tests: Floats
    """Minus log10 of the chance of so large a departure when healthy, for each of SHARES."""
    scan: Floats
    """The evidence for each signature, in standard deviations."""
    shape_scan: Floats
    location: Floats
    cause: NDArray[np.object_]
    expected: Floats
    spread: Floats
    hidden: Floats

    def blank(self, count: int) -> "Scores":
        """Room for that many measurements like these: NaN, or None for a cause."""
        return Scores(*(np.full((count, *a.shape[1:]), None, a.dtype) for a in vars(self).values()))

    def put(self, rows: Integers, scores: "Scores") -> None:
        for name, values in vars(scores).items():
            getattr(self, name)[rows] = values


class Detector:
    def __init__(
        self, features: Features, law: Law, conditions: Mapping[str, Floats], baseline: Integers
    ) -> None:
        count = len(features.values)
        self.features, self.law = features, law
        self.baseline = baseline[law.covers(conditions, count)[baseline]]
        self.signatures = features.signatures(baseline)
        given = self.signatures, law.design(conditions, count)
        self.examiner = Examiner(features, *given, self.baseline)
        # Neighbours in time are alike, so they are held out together.
        folds = np.array_split(self.baseline, min(FOLDS, len(self.baseline)))
        self.held_out = Evidence.join(
            [
                Examiner(features, *given, np.setdiff1d(self.baseline, fold)).examine(
                    fold, features.usable[fold]
                )
                for fold in folds
            ]
        )
        self.freedom = len(self.baseline) - 1
        self.centre = np.maximum(self.held_out.overall.mean(axis=0), 0)
        self.overall_spread = np.maximum(self.held_out.overall.std(axis=0, ddof=1), 1)
        self.scan_spread = _spread(self.held_out.scan)
        self.shape_scan_spread = _spread(self.held_out.shape_scan)
        self.gain_spread = _spread(self.held_out.gain)
        unit = self.held_out.scan / np.maximum(np.linalg.norm(self.held_out.scan, axis=0), 1e-30)
        self.scan_length = np.arccos(np.clip(np.sum(unit[:, 1:] * unit[:, :-1], 0), -1, 1)).sum()

    def score(self, evidence: Evidence) -> Scores:
        overall = (evidence.overall - self.centre) / self.overall_spread
        scan = evidence.scan / self.scan_spread
        chances = np.column_stack(
            [special.stdtr(self.freedom, -overall), self._scan_chance(abs(scan).max(axis=1))]
        )
        return Scores(
            _surprise(chances / SHARES),
            scan,
            evidence.shape_scan / self.shape_scan_spread,
            *self._locate(evidence),
            evidence.expected,
            evidence.spread,
            evidence.hidden,
        )

    def follow(self, scores: Scores, leads: Leads) -> None:
        """Spend half of the false-alarm rate on the change that the forerunners point to."""
        rows, signatures, signs = leads
        there = signs * scores.scan[rows, signatures]
        pointed = _surprise(2 * special.stdtr(self.freedom, -there))
        scores.tests[rows] = np.maximum(scores.tests[rows] - np.log10(2), 0)
        # The forerunners' place holds, unless this measurement makes another far likelier.
        elsewhere = np.max(scores.scan[rows] ** 2, axis=1) - there**2
        borrowed = (pointed > scores.tests[rows].max(axis=1)) & (elsewhere < 6)
        scores.location[rows[borrowed]] = self.signatures.place(signatures[borrowed])
        scores.cause[rows[borrowed]] = self.signatures.cause(signatures, signs)[borrowed]
        scores.tests[rows, 2] = np.maximum(scores.tests[rows, 2], pointed)

    def _scan_chance(self, peak: Floats) -> Floats:
        """Hunter's bound for the largest of a chain of correlated t statistics, on either side."""
        crossings = self.scan_length / (2 * np.pi)
        tail = (1 + peak**2 / self.freedom) ** (-(self.freedom - 1) / 2)
        return 2 * (special.stdtr(self.freedom, -peak) + crossings * tail)

    def _locate(self, evidence: Evidence) -> tuple[Floats, NDArray[np.object_]]:
        """The likeliest local change, if the shapes bear it out: frequencies fit many places."""
        rows, best = np.arange(len(evidence.scan)), abs(evidence.scan).argmax(axis=1)
        # Where the values have also changed in some other way, only the shapes can say where.
        explained = evidence.scan[rows, best] ** 2 > evidence.surplus[:, 0]
        best = np.where(explained, best, abs(evidence.shape_scan).argmax(axis=1))
        sign = np.sign(np.where(explained[:, None], evidence.scan, evidence.shape_scan))[rows, best]
        support = sign * evidence.shape_scan[rows, best] / self.shape_scan_spread[best]
        located = support > np.where(explained, 2, 5)
        place, cause = self.signatures.place(best), self.signatures.cause(best, sign)
        cause[~located] = None
        return np.where(located, place, np.nan), cause

    def suspects(self, evidence: Evidence, rate: float) -> Flags:
        """The one sensor of each measurement, if any, whose gain explains the change best.

        A structure is continuous, so it cannot move one sensor alone in every mode.
        """
        gain = abs(evidence.gain) / self.gain_spread
        rows, worst = np.arange(len(gain)), gain.argmax(axis=1)
        strength = evidence.gain[rows, worst] ** 2
        suspect = np.zeros(gain.shape, bool)
        suspect[rows, worst] = (
            (2 * gain.shape[1] * special.stdtr(self.freedom, -gain[rows, worst]) < rate)
            & (strength > np.max(evidence.scan**2, axis=1))
            & (strength > 0.4 * evidence.surplus[:, 1])
        )
        return suspect


def _spread(statistics: Floats) -> Floats:
    """A spread under the model's own is luck, so it is not believed."""
    return np.sqrt(np.maximum(np.mean(statistics**2, axis=0), 1))


def _surprise(chances: Floats) -> Floats:
    return abs(np.log10(np.clip(chances, 1e-300, 1)))
