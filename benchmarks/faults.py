"""Kill `process` with SIGKILL at random moments, and check that a rerun equals a clean run.

python -m benchmarks.faults [--kills 100]
"""

import argparse
import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.runs import WIMF, run_command, stored, write_archive
from wimf_hpc import Settings
from wimf_hpc.batch.run import process

# Laying out the store and writing to it take a small part of a run, so two kills in three wait
# for one of these to begin. The file that shows it is under way, and how long that lasts:
AIMS = {"layout": ("layout.claim", 0.04), "write": ("block-*.claim", 0.03), "any": (None, None)}
SHAPE = (8, 128)


def fault_run(folder, kills, count=24, earlier=116, seed=0, workers=(1, 2)):
    """Each run has `count` measurements to do, in new results or after `earlier` ones.

    Returns how many kills fell in each stage. Raises AssertionError on any difference.
    """
    rng, stages, results = np.random.default_rng(seed), Counter(), folder / "results.zarr"
    archives = [write_archive(folder / f"{n}.zarr", n, *SHAPE) for n in (count, earlier)]
    # As a command, so that this process loads the kernels as the killed runs will.
    run_command("process", archives[1], "-o", folder / "earlier.zarr", "--workers=1")
    write_archive(archives[1], earlier + count, *SHAPE)
    clean = [stored(process(Settings(archive=archive, workers=1)).results) for archive in archives]
    seconds = {
        n: run_command("process", archives[0], "-o", results, "--overwrite", "--workers", n).seconds
        for n in workers
    }
    while (trial := stages.total()) < kills:
        shutil.rmtree(results)
        if growing := trial % 2:
            shutil.copytree(folder / "earlier.zarr", results)
        size, (aim, span) = rng.choice(workers), list(AIMS.values())[trial % 3]
        command = [*WIMF, "process", archives[growing], "-o", results, f"--workers={size}"]
        if _kill(command, results / "_wimf", aim, rng.uniform(0, span or seconds[size])):
            stages[_stage(results, growing)] += 1
        _check_what_is_marked(results, clean[growing])
        process(Settings(archive=archives[growing], output=results, workers=1))
        xr.testing.assert_identical(stored(results), clean[growing])
    return stages


def _kill(command, office, aim, delay):
    """Whether the run was still going."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **quiet) as run:
        while aim and run.poll() is None and not any(office.glob(aim)):
            time.sleep(0.002)
        with contextlib.suppress(subprocess.TimeoutExpired):
            assert run.wait(delay) == 0, "The run failed by itself."
            return False
        os.killpg(run.pid, signal.SIGKILL)
    return True


def _stage(results, growing):
    if (results / "_wimf" / "layout.claim").exists():
        return "growing the store" if growing else "creating the store"
    if any(results.glob("_wimf/block-*.claim")):
        return "writing results"
    return "starting, computing or ending"


def _check_what_is_marked(results, clean):
    """Before any rerun, whatever is marked as done must be whole."""
    if (results / "zarr.json").exists():
        found = stored(results)
        done = np.flatnonzero(found.status.values != "pending")
        xr.testing.assert_equal(found.isel(measurement=done), clean.isel(measurement=done))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        stages = fault_run(Path(scratch), options.kills, seed=options.seed)
    for stage, number in stages.most_common():
        print(f"{number:4} kills while {stage}")
    print(f"After each of the {stages.total()} kills, the rerun equalled a clean run.")
