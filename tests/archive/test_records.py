"""Continuous records, and series of arrays."""

import numpy as np
import pytest
import zarr

from tests.archive.stores import DT, dataset, everything, opened, plain, save, values
from wimf_hpc.errors import InputError
from wimf_hpc.settings import Settings
from wimf_hpc.store.archive import NotStored, describe

Y = values(4, 1000)
START = np.datetime64("2024-05-01T12:00", "ns")


def cut(starts, length=200):
    return [Y[:, start : start + length] for start in starts]


@pytest.mark.parametrize("overlap", [0.25, "25%", "0.5s", "50samples"])
@pytest.mark.parametrize("chunk", [64, 700])
def test_windows_equal_the_record_cut_beforehand(tmp_path, overlap, chunk):
    path = save(dataset(Y).transpose().chunk(time=chunk), tmp_path / "a")
    archive = opened(path, window="2s", overlap=overlap)
    np.testing.assert_array_equal(everything(archive), cut(range(0, 801, 150)))
    np.testing.assert_array_equal(archive.read(1), Y[:, 150:350])
    np.testing.assert_allclose(archive.labels, np.arange(6) * 1.5)


def test_no_window_crosses_a_gap(tmp_path):
    elapsed = 10 * np.arange(1000) + np.where(np.arange(1000) < 450, 0, 60_000)
    dates = START + elapsed.astype("timedelta64[ms]")
    record = dataset(Y).assign_coords(time=dates).assign(heat=("time", np.arange(1000.0)))
    path = save(record, tmp_path / "a")
    archive = opened(path, window="2s")
    np.testing.assert_array_equal(everything(archive), cut([0, 200, 450, 650]))
    np.testing.assert_array_equal(archive.labels, dates[[0, 200, 450, 650]])
    assert archive.conditions["heat"].tolist() == [99.5, 299.5, 549.5, 749.5]
    assert describe(archive)["gaps"] == 1
    assert "--window" in opened(path).obstacle
    assert "shorter --window" in opened(path, window="6s").obstacle


def test_a_window_reads_only_its_own_chunks(tmp_path):
    path = save(dataset(Y).chunk(time=100), tmp_path / "a")
    for chunk in (0, 1, 4):
        (path / f"data/c/0/{chunk}").write_bytes(b"junk")
    np.testing.assert_array_equal(opened(path, window="2s").read(1), Y[:, 200:400])


def test_earlier_windows_stay_as_the_record_grows(tmp_path):
    path = save(dataset(Y).isel(time=slice(500)), tmp_path / "a")
    before = opened(path, window="2s")
    prints = [before.fingerprint(index) for index in range(len(before))]
    save(dataset(Y).isel(time=slice(500, None)), path, append_dim="time")
    after = opened(path, window="2s")
    assert (len(before), len(after), after.dt) == (2, 5, before.dt)
    assert [after.fingerprint(index) for index in range(2)] == prints


def test_a_window_waits_for_its_last_chunk(tmp_path):
    array = zarr.create_array(tmp_path / "a", shape=Y.shape, dtype="f8", chunks=(4, 100))
    array[:, :300] = Y[:, :300]
    archive = opened(tmp_path / "a", window="200samples")
    np.testing.assert_array_equal(archive.read(0), Y[:, :200])
    with pytest.raises(NotStored):
        archive.read(1)


def test_a_stretch_of_nan_in_every_sensor_is_a_gap(tmp_path):
    y = Y.copy()
    y[:, 210:260] = np.nan
    archive = opened(save(dataset(y), tmp_path / "a"), window="2s")
    with pytest.raises(InputError, match="spans a gap"):
        archive.read(1)


def test_each_record_of_a_stack_is_cut(tmp_path):
    stack = dataset(np.stack([Y, -Y])).assign_coords(measurement=["a", "b"])
    archive = opened(save(stack.assign(heat=("measurement", [1, 2])), tmp_path / "a"), window="4s")
    assert archive.labels.tolist() == ["a +0", "a +4", "b +0", "b +4"]
    assert archive.conditions["heat"].tolist() == [1, 1, 2, 2]
    np.testing.assert_array_equal(archive.read(3), -Y[:, 400:800])


def test_a_group_of_unequal_arrays(tmp_path):
    arrays = {"shot10": Y[:, :300], "shot2": Y[:, :500], "shot1": Y[:, :400]}
    archive = opened(plain(tmp_path / "a", attrs={"dx": 2, "dt": DT}, **arrays))
    assert archive.labels.tolist() == ["shot1", "shot2", "shot10"]
    assert (archive.samples, archive.dx, archive.dt) == (500, 2, DT)
    for index, name in enumerate(archive.labels):
        np.testing.assert_array_equal(archive.read(index), arrays[name])


def test_the_axis_that_varies_is_time(tmp_path):
    archive = opened(plain(tmp_path / "a", dawn=Y[:, :300].T, dusk=Y.T))
    np.testing.assert_array_equal(archive.read(1), Y)


def test_a_group_of_datasets(tmp_path):
    for name, samples in (("dawn", 300), ("dusk", 400)):
        save(dataset(Y[:, :samples]), tmp_path / "a", group=name)
    archive = opened(tmp_path / "a")
    assert (len(archive), archive.dt, archive.read(1).shape) == (2, DT, (4, 400))


def test_a_group_with_unlike_arrays_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"m2 and m1 .* number of sensors"):
        opened(plain(tmp_path / "a", m1=Y, m2=Y[:3]))


@pytest.mark.parametrize(
    "settings", [{"window": 60}, {"window": "0s"}, {"overlap": 0.5}, {"window": "1s", "overlap": 1}]
)
def test_unclear_windows_are_refused(settings):
    with pytest.raises(InputError, match=r"such as"):
        Settings(**settings)
