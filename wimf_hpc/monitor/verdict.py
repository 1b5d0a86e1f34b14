"""The answer in the morning: one headline for many measurements."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from wimf_hpc.monitor.baseline import Baseline
from wimf_hpc.monitor.findings import Finding, State, fault_words, place
from wimf_hpc.monitor.history import History
from wimf_hpc.words import counted, sentence

RECENT = 6
LISTED = 3


class Status(StrEnum):
    ALARM = "alarm"
    SENSOR_FAULT = "sensor fault"
    NORMAL = "normal"
    NOT_JUDGED = "not judged"
    NO_NEW_DATA = "no new data"
    LEARNING = "learning"
    NO_BASELINE = "no baseline"


@dataclass(frozen=True)
class Verdict:
    status: Status
    headline: str
    details: list[str] = field(default_factory=list)
    location: float | None = None
    """Of a change that lasts."""
    onset: int | None = None
    """The index at which it began."""


def give_verdict(
    history: History, findings: list[Finding], window: list[Finding], baseline: Baseline
) -> Verdict:
    """On the `window`, a part of the `findings`. Both are in the order of time."""
    judged = [finding for finding in window if finding.judged]
    remarks = _faults(history, window) + _unjudged(window)
    if any(finding.alarm for finding in judged):
        rate = baseline.false_alarm_rate
        return _alarm(history, [f for f in findings if f.judged], judged, rate, remarks)
    if 2 * len(judged) < len(window):
        headline = f"{len(window) - len(judged):,} of {counted(len(window))} could not be judged"
        return Verdict(Status.NOT_JUDGED, headline, remarks)
    span = f"{counted(len(judged))}, up to {judged[-1].label}"
    if broken := {fault.sensor for finding in window for fault in finding.sensor_faults}:
        when = "" if judged[-1].sensor_faults else " for a time"
        headline = f"{counted(len(broken), 'sensor')} at fault{when}; no change in the structure"
        remarks.append(f"The other sensors read as expected in {span}.")
        return Verdict(Status.SENSOR_FAULT, headline, remarks)
    headline = "No change found" + ", but the baseline is too short to be sure" * baseline.short
    return Verdict(Status.NORMAL, headline, [f"As expected in {span}.", *remarks])


def _alarm(
    history: History, judged: list[Finding], window: list[Finding], rate: float, remarks: list[str]
) -> Verdict:
    alarms = [finding for finding in window if finding.alarm]
    latest = f"{alarms[-1].label}: {alarms[-1].reason}"
    raised = np.array([finding.alarm for finding in judged])
    # The run of alarms may have holes, where the change is small.
    length = int(np.argmax(np.cumsum(raised[::-1] - 0.25))) + 1
    if raised[-length:].sum() < 2 or not raised[-RECENT:].any():
        headline = (
            f"{len(alarms):,} of {counted(len(window))} raised an alarm, which has not lasted"
        )
        if raised[-1]:
            headline = "The latest measurement raised an alarm"
        chance = f"By chance, up to {100 * rate:g}% of healthy measurements raise one."
        if len(alarms) > 1 + 3 * rate * len(window):
            chance = f"Chance does not explain {len(alarms):,} alarms."
        return Verdict(Status.ALARM, headline, [latest, chance, *remarks])
    run = [finding for finding in judged[-length:] if finding.alarm]
    details = [f"{len(run):,} of the {counted(length)} since {run[0].label} raised an alarm."]
    headline, location = "The structure has changed", _agreed_place(history, run)
    if location is not None:
        headline += f" near {place(history, location)}"
        cause = Counter(finding.cause for finding in run if finding.cause).most_common(1)[0][0]
        details[0] += f" It looks like {cause}."
    return Verdict(Status.ALARM, headline, [*details, latest, *remarks], location, run[0].index)


def _agreed_place(history: History, alarms: list[Finding]) -> float | None:
    places = np.array([finding.location for finding in alarms if finding.location is not None])
    if not len(places):
        return None
    near = abs(places - np.median(places)) <= 0.05 * np.ptp(history.positions)
    return float(np.median(places[near])) if 2 * near.sum() > len(alarms) else None


def _faults(history: History, window: list[Finding]) -> list[str]:
    sightings: dict[int, list[Finding]] = {}
    for finding in window:
        for fault in finding.sensor_faults:
            sightings.setdefault(fault.sensor, []).append(finding)
    lines = []
    for sensor, seen in sorted(sightings.items(), key=lambda item: -item[1][-1].index)[:LISTED]:
        fault = next(fault for fault in seen[-1].sensor_faults if fault.sensor == sensor)
        if seen == window[-len(seen) :]:
            # It may have begun before the window.
            when = f"since {seen[0].label}" + " at least" * (len(seen) == len(window))
        else:
            when = f"in {counted(len(seen))}, last {seen[-1].label}"
        lines.append(sentence(f"{fault_words(history, fault)} ({when})"))
    if len(sightings) > LISTED:
        lines.append(f"Faults were seen in {counted(len(sightings) - LISTED, 'other sensor')}.")
    return lines


def _unjudged(window: list[Finding]) -> list[str]:
    lines = []
    for state, words in (
        (State.FAILED, "failed"),
        (State.PENDING, "still pending"),
        (State.NOT_JUDGED, "not judged"),
    ):
        if some := [finding for finding in window if finding.state == state]:
            lines.append(f"{counted(len(some))} {words}. {some[-1].label}: {some[-1].reason}")
    return lines
