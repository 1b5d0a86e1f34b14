"""What the benchmarks of whole runs share: archives to work on, and watched commands."""

import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import numpy as np
import psutil
import xarray as xr
import zarr

from wimf_hpc.simulate.cases import homogeneous

WIMF = [sys.executable, "-m", "wimf_hpc"]


def write_archive(path, count, sensors, samples, per_chunk=1):
    """Noisy strings, each of its own. An archive that exists is lengthened to `count`."""
    root = zarr.open_group(path, mode="a")
    if "data" not in root:
        first = homogeneous(np.random.default_rng(0), sensors, samples)
        root.create_array("space", data=first.positions, dimension_names=["space"])
        root.create_array("time", data=first.dt * np.arange(samples), dimension_names=["time"])
        root.create_array(
            "data",
            shape=(0, sensors, samples),
            chunks=(per_chunk, sensors, samples),
            dtype="f4",
            fill_value=np.nan,
            dimension_names=["measurement", "space", "time"],
        )
    data = root["data"]
    for start in range(data.shape[0], count, per_chunk):
        generators = map(np.random.default_rng, range(start, min(start + per_chunk, count)))
        data.append([homogeneous(g, sensors, samples).with_noise(0, g).y for g in generators])
    return path


def stored(path):
    """The results as plain xarray reads them, less the timings."""
    return xr.open_zarr(path, chunks=None).drop_vars("seconds").load()


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    """The largest sum of resident sizes over the command's processes; 0 if not watched."""


def run_command(*arguments, watch_memory=False, program=WIMF):
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        command = subprocess.Popen([*program, *map(str, arguments)], stdout=output, stderr=output)
        while watch_memory and command.poll() is None:
            with contextlib.suppress(psutil.Error):
                parent = psutil.Process(command.pid)
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.02)
        code = command.wait()
        seconds = time.perf_counter() - start
        output.seek(0)
        if code:
            raise RuntimeError(f"wimf-hpc exited with {code}:\n{output.read()}")
    return Run(seconds, peak)
