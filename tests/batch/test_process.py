import json
import shutil
import sys

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr

import wimf_hpc
from benchmarks.runs import stored
from tests.batch.tools import DT, DX, frequencies, recordings, results_of, run_here, save, wimf
from wimf_hpc import Settings
from wimf_hpc.batch import resources
from wimf_hpc.batch.plan import open_source
from wimf_hpc.errors import InputError


@pytest.mark.filterwarnings("error")
def test_plain_xarray_finds_each_planted_wave_in_its_row(done):
    found, source = xr.open_zarr(done), recordings(12)
    assert (found.status == "certified").all()
    assert (found.n_modes == 1).all()
    np.testing.assert_allclose(found.mode_frequency[:, 0], frequencies(12), atol=0.03)
    assert found.mode_frequency[:, 1:].isnull().all()
    for name in ("measurement", "space", "time", "temperature"):
        np.testing.assert_array_equal(found[name], source[name])
    units = [found[name].units for name in ("mode_frequency", "wavenumber", "temperature")]
    assert units == ["Hz", "rad/m", "degC"]
    assert found.attrs["package_version"] == wimf_hpc.__version__
    assert found.attrs["settings"]["max_components"] == 32


def test_the_stored_factors_are_those_of_factorize(archive, results):
    run_here(archive, lam=3, gamma=10, boundary="fixed")
    y = recordings(12)["data"].values[7]
    fit = wimf_hpc.factorize(y - y.mean(1, keepdims=True), DX, 3, 10, boundary="fixed")
    row = stored(results).isel(measurement=7, component=slice(fit.n_components))
    assert row.n_components == fit.n_components > 0
    np.testing.assert_allclose(row.spatial.values.T @ row.temporal.values, fit.reconstruct(), 1e-6)
    np.testing.assert_allclose([row.objective, *row.wavenumber], [fit.objective, *fit.wavenumber])


def test_bad_measurements_fail_alone_and_can_be_retried(tmp_path, clean):
    data = recordings(12)
    data["data"][1], data["data"][2] = 0, np.random.default_rng(1).standard_normal((10, 200))
    data["data"][3] = np.nan
    archive = save(data, tmp_path / "a.zarr")
    chunk = archive / "data/c/5/0/0"
    good = chunk.read_bytes()
    chunk.write_bytes(good[:100])
    ended = wimf("process", archive, "--workers=1")
    assert ended.exit_code == 1
    assert "10 certified, 2 failed" in ended.stdout
    found = stored(results_of(archive))
    assert found.n_components.values[1:3].tolist() == [0, 0]
    assert "unreadable" in found.message.values[5]
    assert found.spatial[5].isnull().all()

    chunk.write_bytes(good)
    assert run_here(archive).processed == 0
    assert run_here(archive, retry_failed=True).processed == 2
    xr.testing.assert_equal(
        stored(results_of(archive)).isel(measurement=5), clean.isel(measurement=5)
    )


def test_a_measurement_without_a_chunk_waits_for_it(archive, results, clean, tmp_path):
    shutil.move(archive / "data/c/4", tmp_path / "late")
    assert wimf("process", archive, "--workers=1").exit_code == 0
    facts = json.loads(wimf("inspect", results, "--json").stdout)
    assert (facts["certified"], facts["pending"]) == (11, 1)
    assert facts["reasons"][0]["indices"] == [4]
    assert "no chunk" in facts["reasons"][0]["message"]
    shutil.move(tmp_path / "late", archive / "data/c/4")
    assert run_here(archive).processed == 1
    xr.testing.assert_equal(stored(results), clean)


def test_unknown_spacing_and_rate_are_labelled_in_samples(tmp_path):
    zarr.save_array(tmp_path / "a.zarr", recordings(1)["data"].values[0])
    ended = wimf("process", tmp_path / "a.zarr", "--no-temporal", "--time-axis=1")
    assert "--dx" in ended.stderr and "--dt" in ended.stderr
    found = stored(tmp_path / "a.wimf.zarr")
    assert "temporal" not in found
    assert found.mode_frequency.units == "cycles/sample"
    assert found.mode_frequency[0, 0] == pytest.approx(5 * DT, rel=0.01)


def test_windows_of_a_growing_record_equal_the_same_data_cut_beforehand(tmp_path, clean):
    record = np.hstack(recordings(12)["data"].values)
    names = {"dimension_names": ["space", "time"]}
    array = zarr.create_array(tmp_path / "a.zarr", data=record[:, :1100], chunks=(10, 300), **names)
    options = {"window": "2s", "dx": DX, "dt": DT}
    assert run_here(tmp_path / "a.zarr", **options).processed == 5
    array.append(record[:, 1100:], axis=1)
    assert run_here(tmp_path / "a.zarr", **options).processed == 7
    found = stored(tmp_path / "a.wimf.zarr")
    np.testing.assert_allclose(found.mode_frequency, clean.mode_frequency, rtol=1e-6)


def test_a_series_may_gain_a_longer_measurement(tmp_path):
    group, data = zarr.open_group(tmp_path / "a.zarr"), recordings(3, samples=300)["data"].values
    for index, length in enumerate([200, 150, 300]):
        names = ["space", "time"]
        group.create_array(f"shot_{index}", data=data[index, :, :length], dimension_names=names)
        if index:
            run_here(tmp_path / "a.zarr", dx=DX, dt=DT)
    found = stored(tmp_path / "a.wimf.zarr")
    assert found.temporal[:, 0].count("time").values.tolist() == [200, 150, 300]
    np.testing.assert_allclose(found.mode_frequency[:, 0], frequencies(3), atol=0.03)


def test_the_results_of_a_url_go_in_the_current_folder(reference, clean, tmp_path, monkeypatch):
    fsspec.filesystem("memory").put(str(reference), "/site/far.zarr", recursive=True)
    monkeypatch.chdir(tmp_path)
    run_here("memory://site/far.zarr")
    xr.testing.assert_equal(stored(tmp_path / "far.wimf.zarr"), clean)


def test_workers_are_lowered_to_fit_the_memory(archive, monkeypatch):
    settings = Settings(archive=archive, workers=8)
    source = open_source(settings)
    each = resources.worker_memory(source, settings)
    counts = [
        resources.allot(source, Settings(workers=8, max_memory=room * each), 12).workers
        for room in (1, 4, 5)
    ]
    assert counts[0] == 0 and 2 <= counts[1] < 4 and counts[2] == counts[1] + 1
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(4 * each // 2**20))
    assert resources.allot(source, settings, 12).workers == counts[1]


@pytest.mark.parametrize(
    ("shape", "settings", "words"),
    [
        ((2, 200_000, 16), {}, "past the limit"),
        ((2, 2_000, 200_000), {"max_memory": "1GB"}, "--window"),
    ],
)
def test_what_is_too_large_is_refused_before_anything_is_made(tmp_path, shape, settings, words):
    names = ["measurement", "space", "time"]
    zarr.create_array(tmp_path / "a.zarr", shape=shape, dtype="f4", dimension_names=names)
    with pytest.raises(InputError, match=words):
        run_here(tmp_path / "a.zarr", **settings)
    assert not (tmp_path / "a.wimf.zarr").exists()


def test_a_pickle_in_an_archive_is_never_loaded(tmp_path):
    recordings(2).to_zarr(tmp_path / "a.zarr", zarr_format=2, consolidated=False)
    for name in ("data", "temperature", "measurement"):
        file = tmp_path / "a.zarr" / name / ".zarray"
        metadata = {**json.loads(file.read_text()), "compressor": {"id": "pickle"}}
        file.write_text(json.dumps(metadata))
        for chunk in file.parent.glob("0*"):
            chunk.write_bytes(b"cthis\ns\n.")  # Unpickling this imports the module `this`.
    assert wimf("process", tmp_path / "a.zarr", "--workers=1").exit_code in (1, 2)
    assert "this" not in sys.modules


def test_real_recordings_are_certified_with_no_options(shared_data, tmp_path):
    recording = np.load(shared_data / "arrays" / "geophone_wghs.npz")
    y, dx, dt = recording["y"], float(recording["dx"]), float(recording["dt"])
    coordinates = {"space": dx * np.arange(len(y)), "time": dt * np.arange(y.shape[1])}
    dataset = xr.Dataset({"data": (("space", "time"), y)}, coordinates)
    dataset.to_zarr(tmp_path / "a.zarr", consolidated=False)
    assert wimf("process", tmp_path / "a.zarr").exit_code == 0
    found = stored(tmp_path / "a.wimf.zarr")
    assert found.status[0] == "certified"
    assert found.explained[0] > 0.5
