import csv
import io
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest

from benchmarks.runs import stored
from tests.batch.tools import frequencies, recordings, results_of, run_here, save, wimf
from wimf_hpc import Settings
from wimf_hpc.batch.identity import DECISIVE
from wimf_hpc.cli.main import COMMANDS
from wimf_hpc.cli.options import with_settings
from wimf_hpc.errors import InputError
from wimf_hpc.settings.jobfile import as_flags, load_settings

ROOT = Path(__file__).parents[2]


def table(results, name):
    return list(csv.DictReader(io.StringIO(wimf("export", results, "--table", name).stdout)))


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from wimf_hpc.cli.main import main\n"
        f"for name in [[], *zip({COMMANDS})]: main([*name, '--help'], standalone_mode=False)\n"
        "sys.exit(', '.join({'numba', 'dask', 'distributed', 'zarr'} & set(sys.modules)) or 0)"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_the_reference_of_commands_is_current():
    ended = subprocess.run([sys.executable, ROOT / "docs" / "commands.py"], capture_output=True)
    remedy = "run: python docs/commands.py > docs/commands.md"
    assert ended.stdout == (ROOT / "docs" / "commands.md").read_bytes(), remedy


def test_tables_hold_what_is_stored(done):
    found, modes = stored(done), table(done, "modes")
    np.testing.assert_allclose([float(m["frequency"]) for m in modes], frequencies(12), atol=0.03)
    assert [modes[3][name] for name in ("index", "measurement", "mode", "temperature")] == [
        *("3", "2026-01-01T03:00:00", "1", "1.5")
    ]
    wavenumbers = [float(line["wavenumber"]) for line in table(done, "components")]
    assert wavenumbers == found.wavenumber.values[found.wavenumber.notnull()].tolist()
    assert [float(line["lam"]) for line in table(done, "measurements")] == list(found.lam.values)


def test_a_table_can_go_to_a_file_or_through_a_link(done, tmp_path):
    (tmp_path / "link.csv").symlink_to("target.csv")
    for name in ("plain.csv", "link.csv"):
        wimf("export", done, "-o", tmp_path / name)
    for name in ("plain.csv", "target.csv"):
        assert (tmp_path / name).read_text() == wimf("export", done).stdout


def test_names_stay_text_in_a_table(tmp_path):
    names = np.array(['=HYPERLINK("x")', "a,b\nc", "Brücke"], object)
    archive = save(recordings(3).assign_coords(measurement=names), tmp_path / "a.zarr")
    run_here(archive)
    found = [line["measurement"] for line in table(results_of(archive), "measurements")]
    assert found == [f"'{names[0]}", *names[1:]]


def test_inspect_tells_an_archive_from_results(archive, done):
    assert "sensors           10" in wimf("inspect", archive).stdout
    assert "12 measurements: 12 certified" in wimf("inspect", done).stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("process", "Name an archive"),
        ("process missing.zarr", "missing.zarr"),
        ("process a.wimf.zarr", "holds results"),
        ("process a.zarr --gamma 1e30", "gamma cannot be"),
        ("process a.zarr --max-memory 4", "with its unit"),
        ("process a.zarr --task 3 --tasks 3", "--tasks"),
        ("process a.zarr --workers 2 --scheduler tcp://127.0.0.1:1", "workers or scheduler"),
        ("process a.zarr -o a.wimf.zarr/zarr.json/x", "Cannot write"),
        ("submit a.zarr", "--tasks"),
        ("export a.zarr", "not a results store"),
        ("export a.wimf.zarr -o nowhere/a.csv", "Cannot write"),
    ],
)
def test_a_bad_call_says_what_is_wrong(done, monkeypatch, arguments, words):
    monkeypatch.chdir(done.parent)
    ended = wimf(*arguments.split())
    assert ended.exit_code == 2
    assert words in ended.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_flags_override_a_job_file_whose_paths_start_at_its_folder(tmp_path, encoding):
    lines = ['archive = "Brücke.zarr"', "max-components = 8", "delta = 3", "time = 02:00:00"]
    (tmp_path / "job.toml").write_bytes("\r\n".join(lines).encode(encoding))
    expected = Settings(
        archive=tmp_path / "Brücke.zarr", max_components=8, gamma=5, time="02:00:00"
    )
    assert load_settings(tmp_path / "job.toml", {"gamma": "5"}) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("max_componets = 3", "Did you mean 'max_components'"),
        ("lambda = 3", "Did you mean 'lam'"),
        ("[solver]\nlam = 3", "no sections"),
        ("dx = 0,5", "line 1"),
        ('temporal = "no"', "true or false"),
    ],
)
def test_a_faulty_job_file_is_explained(tmp_path, text, words):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_settings(tmp_path / "job.toml")


@pytest.mark.parametrize("job", sorted(ROOT.glob("jobs/*.toml")), ids=lambda job: job.name)
def test_the_example_jobs_are_valid(job):
    assert load_settings(job) != Settings()


def test_settings_reach_a_slurm_task_unchanged():
    settings = Settings(
        **{"dx": 1 / 3, "variable": "it's -x", "time_axis": 0, "window": "1min", "overlap": "30s"},
        **{"sensors": ":9", "distances": (-5.5, -1e-7), "exclude": "2,4-6", "gains": (-1, 1e-9)},
        **{"band": (1e-3, None), "joints": (-2, 3), "gamma": 1e12, "temporal": False},
    )
    command = click.command()(with_settings(*DECISIVE)(lambda settings: settings))
    assert command(as_flags(settings, DECISIVE), standalone_mode=False) == settings
