import itertools
import os
import shutil

import numpy as np
import pytest
import xarray as xr

from tests.archive.stores import dataset, everything, opened, save, values
from wimf_hpc.errors import InputError, WimfError
from wimf_hpc.store.archive import ArchiveWriter, Geometry

Y = values(3, 5, 60).astype("f4")
GEOMETRY = Geometry(5, 60, np.arange(5) * 2.0, 0.01, "m/s")
DATES = np.datetime64("2024-01-01T04:30:00.000000001") + np.arange(3) * np.timedelta64(7, "h")


def write(path, count):
    with ArchiveWriter(path, units={"heat": "degC"}) as writer:
        for n in range(len(writer), count):
            blocks = np.array_split(Y[n], 7, axis=1)
            writer.append(blocks, GEOMETRY, DATES[n], {"heat": float(n), "site": f"é{n}"})


def test_xarray_reads_what_was_appended(tmp_path):
    write(tmp_path / "a", 1)
    write(tmp_path / "a", 3)
    data = xr.open_zarr(tmp_path / "a", consolidated=True)
    np.testing.assert_array_equal(data.data, Y)
    np.testing.assert_array_equal(data.measurement, DATES)
    assert data.site.values.tolist() == ["é0", "é1", "é2"]
    assert (data.data.units, data.heat.units, data.time.values[1]) == ("m/s", "degC", 0.01)


@pytest.mark.parametrize("had", [0, 1])
def test_the_archive_is_whole_at_every_moment_of_a_run(tmp_path, monkeypatch, had):
    """A kill leaves the disk as it is at that moment, so each flush is such a state."""
    write(tmp_path / "live" / "a", had)
    numbers, fsync = itertools.count(), os.fsync

    def snapshot(descriptor):
        if (number := next(numbers)) % 3 == had:
            shutil.copytree(tmp_path / "live", tmp_path / f"killed{number}")
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", snapshot)
        write(tmp_path / "live" / "a", 2)
    states = [folder / "a" for folder in tmp_path.glob("killed*")]
    assert len(states) > 6
    for path in states:
        if path.exists():
            archive = opened(path)
            assert len(archive) in (had, 2) and not archive.warnings
            np.testing.assert_array_equal(everything(archive).ravel(), Y[: len(archive)].ravel())
        write(path, 2)
        archive = opened(path)
        np.testing.assert_array_equal(everything(archive), Y[:2])
        np.testing.assert_array_equal(archive.labels, DATES[:2])
        assert archive.conditions["heat"].tolist() == [0, 1]


def test_a_failed_measurement_leaves_no_trace(tmp_path):
    with ArchiveWriter(tmp_path / "a") as writer:
        with pytest.raises(InputError, match="30 of 99"):
            writer.append(Y[0, :4, :30], Geometry(4, 99), "short")
        writer.append(np.full((5, 60), np.nan), GEOMETRY, "blank")
        with pytest.raises(InputError, match="4 sensors"):
            writer.append(Y[0, :4], Geometry(4, 60), "narrow")
    archive = opened(tmp_path / "a")
    assert archive.labels.tolist() == ["blank"] and np.isnan(archive.read(0)).all()


def test_a_flipped_bit_is_noticed(tmp_path):
    write(tmp_path / "a", 1)
    chunk = tmp_path / "a/data/c/0/0/0"
    content = bytearray(chunk.read_bytes())
    content[200] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(InputError, match="unreadable"):
        opened(tmp_path / "a").read(0)


def test_it_touches_neither_a_foreign_store_nor_a_busy_one(tmp_path):
    save(dataset(Y), tmp_path / "theirs")
    with pytest.raises(InputError, match="left alone"):
        ArchiveWriter(tmp_path / "theirs", overwrite=True).__enter__()
    with ArchiveWriter(tmp_path / "a"), pytest.raises(WimfError, match="Another run"):
        write(tmp_path / "a", 1)
