"""`process` on 400 measurements of 110 x 4000: two workers against one, and the overhead.

python -m benchmarks.throughput [--count 400]
"""

import argparse
import os
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.runs import run_command, write_archive
from wimf_hpc import Settings
from wimf_hpc.batch.plan import open_source
from wimf_hpc.store.results import open_results

SHAPE = (110, 4000)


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
        archive = write_archive(folder / "archive.zarr", count, *SHAPE)
        seconds = [_timed_run(archive, folder / f"{n}.wimf.zarr", n) for n in (1, 2)]
        with _on_cores(1):
            return Throughput(*seconds, *_bare_loop(Settings(archive=archive)))


def _timed_run(archive, results, workers):
    with _on_cores(workers):
        run = run_command("process", archive, "-o", results, "--workers", workers)
    if not (open_results(results).status.values == "certified").all():
        raise RuntimeError("Not every measurement was certified.")
    return run.seconds


def _bare_loop(settings):
    """Seconds in the numerics and in reading, with nothing around them."""
    from threadpoolctl import threadpool_limits

    from wimf_hpc.modal import analyse

    source, numerics, reading = open_source(settings), 0.0, 0.0
    with threadpool_limits(1):
        for index in [0, *range(len(source.archive))]:
            start = time.perf_counter()
            y = source.read(index)
            read = time.perf_counter()
            analyse(
                y, source.dx, source.dt, positions=source.positions, solving=settings, threads=1
            )
            if index == 0:  # The first call loads the kernels, which is overhead.
                numerics = reading = 0.0
            numerics, reading = numerics + time.perf_counter() - read, reading + read - start
    return numerics, reading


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
