import os
import shutil
from pathlib import Path

import pytest

from benchmarks.runs import stored
from tests.batch.tools import recordings, results_of, run_here, save


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """An archive of twelve measurements, processed once in this process."""
    archive = save(recordings(12), tmp_path_factory.mktemp("reference") / "a.zarr")
    run_here(archive)
    return archive


@pytest.fixture(scope="session")
def clean(reference):
    return stored(results_of(reference))


@pytest.fixture
def archive(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "a.zarr")


@pytest.fixture
def results(archive):
    return results_of(archive)


@pytest.fixture
def done(reference, results):
    """Finished results beside `archive`."""
    return shutil.copytree(results_of(reference), results)


@pytest.fixture
def trap(tmp_path, monkeypatch):
    """Arms tests/batch/trap in every Python that the test starts, on Slurm too."""

    def arm(action, index):
        monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent / "trap"), os.pathsep)
        monkeypatch.setenv("WIMF_TRAP", f"{action}:{index}:{tmp_path / 'sprung'}")
        return tmp_path / "sprung"

    return arm
