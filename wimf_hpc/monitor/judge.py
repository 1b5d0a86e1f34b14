"""Learn a baseline and score every measurement against it."""

from dataclasses import dataclass

import numpy as np

from wimf_hpc.arrays import Flags, Floats, Integers
from wimf_hpc.errors import InputError
from wimf_hpc.monitor.baseline import Baseline
from wimf_hpc.monitor.conditions import Law, choose_law
from wimf_hpc.monitor.detector import Detector, Scores
from wimf_hpc.monitor.features import Features, choose_features
from wimf_hpc.monitor.history import History
from wimf_hpc.monitor.sensors import SensorFault, examine_without_faults, name_faults, noise_factors

_SLAB_VALUES = 2**20


@dataclass(frozen=True)
class Judgement:
    """Arrays run over all measurements, with NaN for those that got no score.

    Those of the baseline are scored by models that were fitted without them.
    """

    baseline: Baseline
    features: Features
    law: Law
    places: Floats
    later: Flags
    """Whether a measurement comes after the baseline."""
    tests: Floats
    along: Floats
    location: Floats
    cause: list[str | None]
    expected: Floats
    spread: Floats
    hidden: Floats
    faults: list[list[SensorFault]]

    @property
    def threshold(self) -> float:
        return float(-np.log10(self.baseline.false_alarm_rate))

    @property
    def score(self) -> Floats:
        return self.tests.max(axis=1)

    def record(self, rows: Integers, scores: Scores) -> None:
        for name in ("tests", "along", "location"):
            getattr(self, name)[rows] = getattr(scores, name)
        for name in ("expected", "spread", "hidden"):
            getattr(self, name)[rows] = getattr(scores.evidence, name)
        for row, cause in zip(rows, scores.cause, strict=True):
            self.cause[row] = cause


def judge(history: History, baseline: Baseline) -> Judgement:
    rows, conditions = baseline.rows, baseline.conditions(history)
    if np.sum(history.usable[rows].mean(axis=0) > 0.5) < 2:
        raise InputError("Fewer than two sensors work through this baseline. Choose another.")
    features = choose_features(history, rows)
    law = choose_law(
        {name: record[rows] for name, record in conditions.items()},
        features.values[rows],
        features.errors[rows],
        features.noise,
    )
    detector = Detector(features, law, conditions, rows)
    judgement = _unscored(history, baseline, detector)
    judgement.record(detector.baseline, detector.score(detector.held_out))

    waiting, covered = judgement.later & history.done, law.covers(conditions, len(history))
    noise = noise_factors(history, features, rows)
    _score(judgement, history, detector, np.flatnonzero(waiting & covered), noise)
    if (waiting & ~covered).any():
        # Where a condition was not recorded, it counts among the unrecorded ones.
        blind = Detector(features, Law({}), conditions, rows)
        _score(judgement, history, blind, np.flatnonzero(waiting & ~covered), noise)
    return judgement


def _unscored(history: History, baseline: Baseline, detector: Detector) -> Judgement:
    count, places = len(history), detector.signatures.places
    # A file that was ingested late may be out of order, so either order makes it later.
    order = history.labels if history.dated else np.arange(count)
    later = (order >= order[baseline.rows].max()) | (np.arange(count) > baseline.rows.max())
    later[baseline.rows] = False

    def blank(*shape: int) -> Floats:
        return np.full((count, *shape), np.nan)

    values = len(detector.features.names)
    return Judgement(
        baseline,
        detector.features,
        detector.law,
        places,
        later,
        tests=blank(3),
        along=blank(len(places)),
        location=blank(),
        cause=[None] * count,
        expected=blank(values),
        spread=blank(values),
        hidden=blank(),
        faults=[[] for _ in range(count)],
    )


def _score(
    judgement: Judgement, history: History, detector: Detector, rows: Integers, noise: Floats
) -> None:
    features, rate = detector.features, judgement.baseline.false_alarm_rate
    step = max(_SLAB_VALUES // features.reference.size, 1)
    for slab in (rows[start : start + step] for start in range(0, len(rows), step)):
        usable = features.usable[slab] & (noise[slab] == 1)
        evidence, trusted = examine_without_faults(detector, slab, usable, rate)
        judgement.record(slab, detector.score(evidence))
        for row, mask in zip(slab, trusted, strict=True):
            judgement.faults[row] = name_faults(history, features, row, mask, noise[row])
