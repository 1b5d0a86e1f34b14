"""Time, memory and files at 10,000 small measurements against 1,000.

python -m benchmarks.scale [options of `wimf-hpc process`]
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.runs import run_command, write_archive

SHAPE = (8, 128)


def scale(folder, counts=(1_000, 10_000), options=()):
    """Rows of (what, measured, limit)."""
    # Compiles the kernels, if need be, before anything is timed.
    run_command("process", write_archive(folder / "warm.zarr", 8, *SHAPE), "--workers=1")
    runs = []
    for count in counts:
        archive = write_archive(folder / f"{count}.zarr", count, *SHAPE, per_chunk=50)
        runs.append(run_command("process", archive, *options, watch_memory=True))
        print(f"{count} measurements: {runs[-1].seconds:.1f} s, {runs[-1].peak_bytes / 1e6:.0f} MB")
    small, large = runs
    rerun = run_command("process", archive, *options)
    files = sum(path.is_file() for path in (folder / f"{count}.wimf.zarr").rglob("*"))
    return [
        ("time, against the smaller run", large.seconds / small.seconds, 1.1 * count / counts[0]),
        ("peak memory, against the smaller run", large.peak_bytes / small.peak_bytes, 1.3),
        ("result files for each measurement", files / count, 1),
        ("rerun with nothing to do, against the run", rerun.seconds / large.seconds, 0.02),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = scale(Path(scratch), options=sys.argv[1:])
    for what, measured, limit in rows:
        print(f"{what:45}{measured:8.3f}  {'within' if measured <= limit else 'OVER'} {limit:g}")
    raise SystemExit(any(measured > limit for _, measured, limit in rows))
