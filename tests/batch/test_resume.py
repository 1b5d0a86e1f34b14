import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

from benchmarks.runs import stored
from tests.batch.tools import assert_same, recordings, results_of, run_here, save, wimf
from wimf_hpc import Settings
from wimf_hpc.batch import identity
from wimf_hpc.batch.run import process
from wimf_hpc.batch.shares import partitions, share_bounds
from wimf_hpc.errors import InputError
from wimf_hpc.store.results import ResultStore
from wimf_hpc.store.results.layout import BLOCK


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and "_wimf" not in file.parts)
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in files}


def test_a_rerun_writes_nothing_and_no_run_writes_to_the_archive(archive, results):
    untouched = contents(archive)
    run_here(archive)
    before = contents(results)
    assert "Nothing to do" in wimf("process", archive).stdout
    assert contents(results) == before
    assert contents(archive) == untouched


def test_growth_does_only_the_new_measurements(archive, results, clean):
    run_here(save(recordings(12).isel(measurement=slice(0)), archive.with_name("empty.zarr")))
    run_here(save(recordings(12).isel(measurement=slice(5)), archive))
    before = xr.open_zarr(results).load()
    assert run_here(save(recordings(12), archive)).processed == 7
    xr.testing.assert_identical(xr.open_zarr(results).isel(measurement=slice(5)), before)
    assert_same(results, clean)


def test_conditions_that_arrive_later_are_carried_over(archive, done):
    data = recordings(12).assign(wind=("measurement", np.arange(12.0)))
    data["temperature"][3] = -40
    assert run_here(save(data, archive)).processed == 0
    xr.testing.assert_equal(stored(done)[["wind", "temperature"]], data[["wind", "temperature"]])


def test_a_condition_that_is_no_longer_recorded_stays(archive, done):
    run_here(save(recordings(13).drop_vars("temperature"), archive))
    np.testing.assert_array_equal(stored(done).temperature, [*np.arange(12) / 2, np.nan])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"gamma": 5}, "gamma was not given and is now 5.0"),
        ({"temporal": False}, "temporal was true and is now false"),
        ({"band": "1:20"}, "band was not given"),
    ],
)
def test_other_settings_are_refused_by_name(archive, done, settings, words):
    before = contents(done)
    with pytest.raises(InputError, match=words):
        run_here(archive, **settings)
    assert contents(done) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.isel(measurement=slice(None, None, -1)), "order has changed"),
        (lambda d: d.assign(data=d["data"].copy(data=d["data"][::-1])), "order has changed"),
        (lambda d: d.assign(data=2 * d["data"]), "holds other data"),
        (lambda d: d.isel(measurement=slice(9)), "had 12 measurements"),
        (lambda d: d.assign_coords(measurement=list("abcdefghijkl")), "another label"),
        (lambda d: d.isel(space=slice(9)), "had 10 sensors"),
        (lambda d: d.isel(time=slice(150)), "had 200 samples"),
        (lambda d: d.assign_coords(time=2 * d.time), "dt was 0.01"),
        (lambda d: d.assign_coords(space=d.space + 1), "sensor at 3 m is now at 4 m"),
    ],
)
@pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
def test_another_archive_is_refused_with_the_difference(archive, done, change, words):
    before = contents(done)
    with pytest.raises(InputError, match=words):
        run_here(save(change(recordings(12)), archive))
    assert contents(done) == before


def test_settings_that_failed_every_measurement_can_be_mended(archive, results, clean):
    assert run_here(archive, joints=[1000]).failed == 12
    run_here(archive)
    assert_same(results, clean)


def test_a_swap_between_the_spot_checks_is_caught(archive, monkeypatch):
    monkeypatch.setattr(identity, "_SPOT_CHECKS", 2)
    run_here(archive)
    data = zarr.open_array(archive / "data", mode="r+")
    data[4], data[7] = data[7], data[4]
    with pytest.raises(InputError, match="index 4 holds the data of index 7"):
        run_here(archive)


def test_overwrite_replaces_results_and_keeps_what_lies_among_them(archive, done):
    (done / "notes").mkdir()
    (done / "notes" / "c.txt").write_text("mine")
    assert run_here(archive, overwrite=True, temporal=False).processed == 12
    assert "temporal" not in stored(done)
    assert not (done / "temporal").exists()
    assert (done / "notes" / "c.txt").read_text() == "mine"


@pytest.mark.parametrize("output", ["a.zarr", "a.zarr/in", ".", "b.zarr", "home", "home/thesis"])
def test_overwrite_deletes_nothing_else(archive, tmp_path, output):
    shutil.copytree(archive, tmp_path / "b.zarr")
    (tmp_path / "home").mkdir()
    (tmp_path / "home" / "thesis").write_text("mine")
    before = contents(tmp_path)
    assert wimf("process", archive, "-o", tmp_path / output, "--overwrite").exit_code == 2
    assert contents(tmp_path) == before


def test_a_second_run_is_turned_away(archive, results):
    with ResultStore(results).reserved():
        ended = wimf("process", archive, "--overwrite")
    assert ended.exit_code == 75
    assert "Another run" in ended.stderr


def test_tasks_keep_their_shares_while_the_archive_grows(archive, results, clean):
    def task(index):
        return process(Settings(archive=archive, workers=1, tasks=3), index).processed

    save(recordings(12).isel(measurement=slice(6)), archive)
    assert task(1) == 2
    assert wimf("inspect", results, "--check").exit_code == 75
    save(recordings(12), archive)
    assert [task(index) for index in (2, 0, 1, 1)] == [4, 4, 2, 0]
    assert wimf("inspect", results, "--check").exit_code == 0
    assert_same(results_of(archive), clean)


@pytest.mark.parametrize("seed", range(20))
def test_shares_and_partitions_cover_the_work_once(seed):
    rng = np.random.default_rng(seed)
    count, tasks = int(10 ** rng.uniform(0, 4.5)), int(rng.integers(1, 12))
    todo = np.flatnonzero(rng.random(count) < rng.random())
    bounds = share_bounds(todo, 0, count, tasks)
    assert bounds == sorted(bounds) and (bounds[0], bounds[-1], len(bounds)) == (
        0,
        count,
        tasks + 1,
    )
    assert np.diff(np.searchsorted(todo, bounds)).max() <= 1 + 1.25 * len(todo) / tasks
    cuts = partitions(todo, tasks, 8)
    assert [index for cut in cuts for index in cut] == todo.tolist()
    assert all(cut[0] // BLOCK == cut[-1] // BLOCK for cut in cuts)
