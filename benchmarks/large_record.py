"""Peak memory of ingesting and processing one record that is larger than the memory cap.

python -m benchmarks.large_record [--cap MB] [--formats npy hdf5 tdms csv]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.runs import run_command

SENSORS, BLOCK, DT = 64, 12_000, 0.005


def blocks(count):
    """Three standing tones in noise, as samples x sensors."""
    rng, modes = np.random.default_rng(0), np.arange(1, 4)
    shapes = np.sin(np.pi * np.outer(modes, np.linspace(0, 1, SENSORS)))
    tones = np.sin(2 * np.pi * np.outer(DT * np.arange(BLOCK), 3 * modes**2)) @ shapes
    for _ in range(count):
        yield (tones + rng.normal(size=tones.shape)).astype("f4")


def npy(path, count):
    header = {"descr": "<f4", "fortran_order": False, "shape": (count * BLOCK, SENSORS)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(block.tobytes() for block in blocks(count))


def hdf5(path, count):
    import h5py

    with h5py.File(path, "w") as file:
        data = file.create_dataset("data", (count * BLOCK, SENSORS), "f4")
        for number, block in enumerate(blocks(count)):
            data[number * BLOCK : (number + 1) * BLOCK] = block


def tdms(path, count):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as file:
        for block in blocks(count):
            file.write_segment([ChannelObject("g", f"c{n}", y) for n, y in enumerate(block.T)])


def csv(path, count):
    with path.open("w") as file:
        for block in blocks(count):
            np.savetxt(file, block, "%.3f", ",")


WRITERS = {write.__name__: write for write in (npy, hdf5, tdms, csv)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cap", type=int, default=500)
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    options = parser.parse_args()
    count = int(2e6 * options.cap / (4 * SENSORS * BLOCK)) + 1
    size, cap, runs = 4 * SENSORS * BLOCK * count / 1e6, f"--max-memory={options.cap}MB", {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.formats:
            source, archive = Path(scratch, name), Path(scratch, f"{name}.zarr")
            WRITERS[name](source, count)
            call = ("ingest", source, "-o", archive, "--dx=1", f"--dt={DT}", cap)
            runs[f"ingest {name}"] = run_command(*call, watch_memory=True)
            source.unlink()
        runs["process"] = run_command("process", archive, "--window=60s", cap, watch_memory=True)
    print(f"A record of {size:.0f} MB under a cap of {options.cap} MB")
    for what, run in runs.items():
        print(f"{what:14}{run.peak_bytes / 1e6:6.0f} MB{run.seconds:8.1f} s")
    raise SystemExit(any(run.peak_bytes > 1e6 * options.cap for run in runs.values()))
