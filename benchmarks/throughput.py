"""`process` on 400 measurements of 110 x 4000: two workers against one, and the overhead.

python -m benchmarks.throughput [--count 400]
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.runs import WIMF, run_command, write_archive
from wimf_hpc.store.results import open_results

SHAPE = (110, 4000)
ROUNDS = 3
"""The median one counts, as the machine's speed drifts between the two runs of a round."""


# The command itself, with a clock on the threads that read and solve. Timing those in a second run
# would put the machine's drift into a small difference of large numbers.
CLOCKED = """
import atexit, json, pathlib, sys, time
from wimf_hpc.batch import partition
from wimf_hpc.cli.main import main

spent, record = {"solved_row": [], "_read": []}, pathlib.Path(sys.argv.pop(1))

def clocked(function):
    def call(*arguments):
        start = time.thread_time()
        result = function(*arguments)
        spent[function.__name__].append(time.thread_time() - start)
        return result
    return call

partition.solved_row, partition._read = clocked(partition.solved_row), clocked(partition._read)
atexit.register(lambda: record.write_text(json.dumps(spent)))
main()
"""


@dataclass(frozen=True)
class Throughput:
    """Seconds. Those of runs are of the whole command, start-up included."""

    one_worker: float
    two_workers: float
    numerics: float
    reading: float

    @property
    def speedup(self):
        return self.one_worker / self.two_workers

    @property
    def overhead(self):
        """The share of the one-worker run that is neither reading nor the numerics."""
        return 1 - (self.numerics + self.reading) / self.one_worker


def throughput(count=400):
    """Each worker has one core. Left a second, a lone worker would read and write on it."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run_command("process", write_archive(folder / "warm.zarr", 2, *SHAPE), "--workers=1")
        archive, record = write_archive(folder / "archive.zarr", count, *SHAPE), folder / "spent"
        rounds = []
        for _ in range(ROUNDS):
            one = _timed_run(archive, 1, [sys.executable, "-c", CLOCKED, record])
            # The first call loads the kernels, which is overhead.
            spent = [sum(calls[1:]) for calls in json.loads(record.read_text()).values()]
            rounds.append(Throughput(one, _timed_run(archive, 2, WIMF), *spent))
        return sorted(rounds, key=lambda each: each.speedup)[ROUNDS // 2]


def _timed_run(archive, workers, program):
    results = archive.with_name(f"{workers}.wimf.zarr")
    with _on_cores(workers):
        run = run_command("process", archive, "-o", results, "--workers", workers, program=program)
    if not (open_results(results).status.values == "certified").all():
        raise RuntimeError("Not every measurement was certified.")
    shutil.rmtree(results)
    return run.seconds


@contextmanager
def _on_cores(count):
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=400)
    found = throughput(parser.parse_args().count)
    print(f"one worker {found.one_worker:.1f} s, two workers {found.two_workers:.1f} s")
    print(f"numerics {found.numerics:.1f} s, reading {found.reading:.1f} s")
    print(f"two workers against one: {found.speedup:.2f}x (target: 1.7x or more)")
    print(f"time outside reading and the numerics: {found.overhead:.0%} (target: under 15%)")
