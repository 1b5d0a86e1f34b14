import pytest

from wimf_hpc.ingest import ingest
from wimf_hpc.settings import Settings
from wimf_hpc.store.archive import open_archive


@pytest.fixture
def run(tmp_path):
    """Ingest into the test's one archive, and give the summary."""
    return lambda *sources, **settings: ingest(sources, tmp_path / "a.zarr", Settings(**settings))


@pytest.fixture
def ingested(run, tmp_path):
    """Ingest files that must all succeed, and open the archive with the same settings."""

    def ingest_and_open(*sources, **settings):
        assert run(*sources, **settings).failed == {}
        return open_archive(tmp_path / "a.zarr", Settings(**settings))

    return ingest_and_open
