"""Detection, location and false alarms on the simulated bridge, from archive to findings.

    python -m benchmarks.detection [--workers N] [--keep FOLDER]

Each run has a baseline of 60 measurements, then healthy ones, damaged ones and sensor faults.
Measurements are judged one by one, so a single run can hold damage of many sizes and places.
"""

import argparse
import shutil
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from wimf_hpc import Settings
from wimf_hpc.batch.run import process
from wimf_hpc.monitor import assess
from wimf_hpc.simulate.beam import LENGTH
from wimf_hpc.simulate.bridge import Damage
from wimf_hpc.simulate.series import Scenario, write_series

BASELINE, HEALTHY, PLACES, REPEATS = 60, 100, 5, 2
LOSSES = (0.02, 0.05, 0.1, 0.2)
FAULTS = ("dead", "gain")
RUNS = (("pinned", 10, 4), ("cantilever", 10, 2), ("pinned", 0, 2), ("pinned", -10, 2))
"""The supports, the signal to noise in dB, and how many seeds."""


def script(support, snr, seed):
    """Scenarios, each with its number of measurements."""
    rng = np.random.default_rng(seed)
    healthy = Scenario("bridge", snr, seed, {"support": support})
    steps = [(healthy, BASELINE + HEALTHY)]
    for loss in LOSSES:
        # Spread over the span, bar a tenth at either end.
        shares = 0.1 + 0.8 * (np.arange(PLACES) + rng.random(PLACES)) / PLACES
        steps += [(replace(healthy, damage=Damage(loss, s * LENGTH)), REPEATS) for s in shares]
    for fault in FAULTS:
        sensors = rng.integers(1, 65, PLACES).tolist()
        steps += [(replace(healthy, fault=fault, fault_sensor=sensor), 1) for sensor in sensors]
    return steps


def results_of(steps, results, workers):
    if not results.exists():
        archive = results.with_name("archive.zarr")
        for step, (scenario, count) in enumerate(steps):
            write_series(scenario, count, archive, append=True, overwrite=step == 0)
        partial = results.with_name("partial.zarr")
        options = {"temporal": False, "workers": workers, "overwrite": True}
        process(Settings(archive=archive, output=partial, **options))
        partial.rename(results)
        shutil.rmtree(archive)
    return results


def tally(steps, findings, outcomes):
    scenarios = [scenario for scenario, count in steps for _ in range(count)]
    for scenario, finding in list(zip(scenarios, findings, strict=True))[BASELINE:]:
        if damage := scenario.damage:
            near = abs((finding.location or np.inf) - damage.at) <= 0.05 * LENGTH
            outcomes[damage.loss].append((finding.alarm, near))
            if finding.location is not None:
                outcomes["misplaced"].append(not near)
        elif scenario.fault:
            named = [(fault.sensor, fault.fault) for fault in finding.sensor_faults]
            right = named == [(scenario.fault_sensor, scenario.fault)]
            outcomes["faults"].append(right and not finding.alarm)
        else:
            outcomes["false"].append(finding.state != "normal")


def table_row(name, outcomes):
    shares = [100 * np.mean(outcomes[loss], axis=0) for loss in LOSSES]
    counts = [f"{sum(outcomes[k])} of {len(outcomes[k])}" for k in ("false", "misplaced", "faults")]
    return " | ".join(["", name, *(f"{a:.0f} / {b:.0f}" for a, b in shares), *counts, ""]).strip()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", type=Path, help="Keep the results here, and use those it has.")
    arguments = parser.parse_args()
    losses = " | ".join(f"{loss:.0%} loss" for loss in LOSSES)
    print("Per cent flagged / located within 5% of the span.\n")
    print(f"| beam, temperature | {losses} | false alarms | misplaced | sensor faults told |")
    print("|---" * (len(LOSSES) + 4) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        for number, (support, snr, seeds) in enumerate(RUNS):
            outcomes = {"temperature": defaultdict(list), "none": defaultdict(list)}
            for seed in range(100 * number, 100 * number + seeds):
                steps = script(support, snr, seed)
                results = results_of(steps, folder / f"{seed}.wimf.zarr", arguments.workers)
                for condition, tallied in outcomes.items():
                    findings = assess(results, baseline=BASELINE, correct_for=condition).findings
                    tally(steps, findings, tallied)
            for words, tallied in zip(("recorded", "unrecorded"), outcomes.values(), strict=True):
                print(table_row(f"{support}, {snr} dB, {words}", tallied), flush=True)


if __name__ == "__main__":
    main()
