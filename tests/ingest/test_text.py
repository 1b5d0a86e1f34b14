"""Text as people save it gives the archive of the clean file, or says why not."""

import re

import numpy as np
import pytest

from wimf_hpc.ingest.text import table

Y = (np.random.default_rng(0).normal(size=(3, 30)) * 900).round(2)
HEADER = "time,Süd (m/s²),Mitte (m/s²),Nord (m/s²)\n"
ROWS = [f"{0.005 * n:.3f},{a:.2f},{b:.2f},{c:.2f}\n" for n, (a, b, c) in enumerate(Y.T)]
CLEAN = HEADER + "".join(ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def rows(form, header=HEADER, delimiter=","):
    """The table with each row's time rewritten by `form(milliseconds)`."""
    lines = [form(5 * n) + row[5:].replace(",", delimiter) for n, row in enumerate(ROWS)]
    return header + "".join(lines)


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": GERMAN.encode("cp1252"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "Mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "titles": "Bridge B12, run 3\n\nExported,2024-01-31,,\n4,200\n" + CLEAN,
    "comments": "# made by savetxt\n# " + CLEAN.replace(ROWS[9], "# a lorry\n" + ROWS[9]),
    "no header": "".join(ROWS),
    "units row": rows(lambda ms: str(ms), "Zeit,a,b,c\n[ms],g,g,g\n"),
    "dashes for units": HEADER + "-,-,-,-\n" + "".join(ROWS),
    "numbered header": "time,1,2,3\n" + "".join(ROWS),
    "header of indices": "0,1,2,3\n" + "".join(ROWS),
    "row numbers": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "R's row numbers": HEADER + "".join(f'"{n}",{row}' for n, row in enumerate(ROWS, 1)),
    "time last": "a,b,c,t\n" + "".join(f"{row[6:-1]},{row[:5]}\n" for row in ROWS),
    "padding": CLEAN.replace(",", " ,  "),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands": re.sub(r"(\d)(\d{3},)", r"\1.\2", GERMAN),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "empty rows": CLEAN.replace(ROWS[3], "\n,,,\n  \n" + ROWS[3]) + ",,,\n\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "text column": CLEAN.replace("\n", ',"fine, so far"\n'),
    "counter and time": "Scan," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS, 7)),
    "unknown name of time": rows(lambda ms: str(ms), "Czas [ms],a,b,c\n"),
    "padding with tabs": CLEAN.replace(",", "\t\t"),
    "names with spaces": rows(str, "Time [ms] Acc 1 Acc 2 Acc 3\n", " "),
    "durations": rows(lambda ms: f"0 days 00:00:00.{ms:03}"),
    "footer": CLEAN + "\nEnd of data\n30 rows exported\n",
    "totals": CLEAN + "Total,1,2,3\n",
    "blank time": CLEAN.replace("0.010,", ","),
    "times of day": rows(
        lambda ms: f"23:59:59.{900 + ms}" if ms < 100 else f"0:00:00.{ms - 100:03}"
    ),
    "stated rate": "Sample rate: 0.2 kHz\na,b,c\n" + "".join(row[6:] for row in ROWS),
}
DATED = {
    "ISO": rows(lambda ms: f"2024-03-21T10:00:00.{ms:03}"),
    "zone": rows(lambda ms: f"2024-03-21 11:00:00.{ms:03}+01:00"),
    "German": rows(lambda ms: f"21.03.2024 10:00:00,{ms:03}", "Datum;a;b;c\n", ";"),
    "American": rows(lambda ms: f"3/21/24 10:00:00.{ms:03} AM"),
    "month's name": rows(lambda ms: f"21-Mar-2024 10:00:00.{ms:03}"),
    "two columns": rows(lambda ms: f"21/03/2024,10:00:00.{ms:03}", "Date,Time,a,b,c\n"),
    "spaces": rows(lambda ms: f"2024-03-21 10:00:00.{ms:03}", "time a b c\n", " "),
    "logger": rows(
        lambda ms: f'"2024-03-21 10:00:00.{ms:03}"',
        '"TOA5"\n"TIMESTAMP","a","b","c"\n"TS","g","g","g"\n"","Smp","Smp","Smp"\n',
    ),
    "seconds of the day": rows(lambda ms: f"2024-03-21,36000.{ms:03}", "date,time,a,b,c\n"),
    "Unix": rows(lambda ms: f"1711015200{ms:03}"),
    "date and seconds": rows(lambda ms: f"2024-03-21 10:00,{ms / 1e3}", "date,time,a,b,c\n"),
}
REFUSED = {
    "Line 5, column 2: 'OVER'": CLEAN.replace(ROWS[3], "0.015,OVER,1,2\n"),
    "Line 2, column 1": CLEAN.replace("0.000,", "about 0.000,"),
    "Line 5 is not data": CLEAN.replace(ROWS[3], "restarted\n"),
    "Line 5 has 5 cells": CLEAN.replace(ROWS[3], "0.015,1,2,3,4\n"),
    "half written": CLEAN[:-12],
    "--date-order": rows(lambda ms: f"01/02/2024 10:00:00.{ms:03}"),
    "--decimal": "a;b\n" + "1,234;987\n2,345;12\n" * 9,
    "both delimiter and decimal": CLEAN.replace(".", ","),
    "unevenly": rows(lambda ms: f"{ms**2}"),
    "do not increase": CLEAN + "".join(ROWS),
    "with its year": rows(lambda ms: f"24-03-21 10:00:00.{ms:03}"),
    "no unit of time": CLEAN.replace("time", "frequency (Hz)"),
    "no rows": HEADER,
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize("form", SAME)
def test_same_as_the_clean_file(saved, ingested, form):
    archive = ingested(saved(SAME[form]))
    np.testing.assert_array_equal(archive.read(0), Y)
    assert (archive.dt, archive.dx) == (0.005, None)


@pytest.mark.parametrize("form", DATED)
def test_dates(saved, ingested, form):
    archive = ingested(saved(DATED[form]))
    np.testing.assert_array_equal(archive.read(0), Y)
    assert (archive.dt, archive.labels[0]) == (0.005, np.datetime64("2024-03-21T10:00"))


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cause(saved, run, message):
    assert message in run(saved(REFUSED[message])).failed["t.csv"]


def test_the_options_that_messages_name_settle_the_matter(saved, ingested):
    text = "".join(f"01/02/2024 10:00:{n:02};1,234;987\n" for n in range(9))
    archive = ingested(saved(text), decimal="point", date_order="day-first")
    assert archive.read(0)[:, 0].tolist() == [1234, 987]
    assert archive.labels[0] == np.datetime64("2024-02-01T10:00")


def test_a_first_row_that_runs_evenly_holds_the_positions(saved, ingested):
    archive = ingested(saved("0.0,2.5,5.0,7.5\n" + "".join(row[6:-1] + ",1\n" for row in ROWS)))
    np.testing.assert_array_equal(archive.read(0)[:3], Y)
    assert archive.dx == 2.5


def test_a_quiet_start_does_not_hide_the_decimal_mark(saved, ingested):
    archive = ingested(saved("0\t0\n" * 500 + "0,25\t1,125\n"))
    assert archive.read(0)[:, -1].tolist() == [0.25, 1.125]


def test_missing_cells_and_rows_are_nan_across_batches(saved, ingested, monkeypatch):
    monkeypatch.setattr(table, "_BATCH_CHARACTERS", 200)
    text = CLEAN.replace(ROWS[2], "0.010,,#N/A,inf\n").replace(ROWS[20], "")
    archive, expected = ingested(saved(text)), Y.copy()
    expected[:, [2, 20]] = np.nan
    np.testing.assert_array_equal(archive.read(0), expected)
    assert archive.units == "m/s²"


@pytest.mark.parametrize("columns", ["4,2", "nord,Süd (m/s²)", "1,4,2"])
def test_columns_pick_and_order(saved, ingested, columns):
    archive = ingested(saved(CLEAN.replace(f"{Y[1, 5]:.2f}", "broken")), columns=columns)
    np.testing.assert_array_equal(archive.read(0), Y[[2, 0]])
    assert archive.dt == 0.005


@pytest.mark.parametrize("first", ["time", "sensor", ""])
def test_rows_may_be_sensors(saved, ingested, first):
    lines = [[first, *(0.005 * np.arange(30)).round(3)], *([f"s{n}", *y] for n, y in enumerate(Y))]
    text = "\n".join(",".join(map(str, line)) for line in lines)
    archive = ingested(saved(text), time_axis="columns")
    np.testing.assert_array_equal(archive.read(0), Y)
    assert archive.dt == 0.005


def test_a_long_gap_is_kept_for_windows_to_avoid(saved, ingested):
    text = rows(lambda ms: f"{ms / 1e3 + 60 * (ms >= 70):.3f}")
    archive = ingested(saved(text), window="10samples")
    np.testing.assert_array_equal([archive.read(0), archive.read(1)], [Y[:, :10], Y[:, 14:24]])
