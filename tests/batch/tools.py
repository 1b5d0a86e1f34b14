import subprocess
import time

import numpy as np
import xarray as xr
from click.testing import CliRunner

from benchmarks.runs import WIMF, stored
from wimf_hpc import Settings
from wimf_hpc.batch.run import process
from wimf_hpc.cli.main import main
from wimf_hpc.store.results import ResultStore

DX, DT = 0.5, 0.01


def recordings(count, sensors=10, samples=200):
    """Measurement i is a standing wave of 5 + i / 10 Hz, so a row shows where it came from."""
    noise = np.random.default_rng(0).standard_normal((count, sensors, samples))
    shape = np.sin(np.pi * np.arange(1, sensors + 1) / (sensors + 1))
    tones = np.sin(2 * np.pi * np.outer(frequencies(count), np.arange(samples) * DT))
    return xr.Dataset(
        {
            "data": (
                ("measurement", "space", "time"),
                shape[:, None] * tones[:, None] + noise / 20,
            ),
            "temperature": ("measurement", np.arange(count) / 2, {"units": "degC"}),
        },
        {
            "measurement": np.datetime64("2026-01-01", "ns") + np.arange(count).astype("m8[h]"),
            "space": 3 + DX * np.arange(sensors),
            "time": DT * np.arange(samples),
        },
    )


def frequencies(count):
    return 5 + np.arange(count) / 10


def save(dataset, path):
    chunks = {"data": {"chunks": (1, *dataset["data"].shape[1:])}}
    dataset.to_zarr(path, mode="w", consolidated=False, encoding=chunks, write_empty_chunks=True)
    return path


def results_of(archive):
    return Settings(archive=archive).results


def run_here(archive, **settings):
    return process(Settings(archive=archive, workers=1, **settings))


def wimf(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def start(*arguments, **options):
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([*WIMF, *map(str, arguments)], **piped, **options)


def assert_same(results, expected):
    xr.testing.assert_equal(stored(results), expected)


def count_done(results):
    store = ResultStore(results)
    return len(store.having(["certified"])) if store.exists() else 0


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found
