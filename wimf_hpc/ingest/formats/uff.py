"""Universal files with time histories (dataset 58), through pyuff."""

import os
import re
from datetime import datetime
from typing import Any

import numpy as np

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.disk import by_channel
from wimf_hpc.ingest.recording import Recording, Source, require
from wimf_hpc.store.archive.decoding import to_date
from wimf_hpc.store.archive.sampling import Clock, along_line, read_clock
from wimf_hpc.textfile import detect_encoding, open_text
from wimf_hpc.units import seconds_per

pyuff = require("pyuff", "uff")

_TIME_HISTORY, _GENERAL = 1, 0
_SINGLE, _DOUBLE = 2, 4
_DATA_LINE = re.compile(r" *-1|[-+.\dEe ]*\d[Ee][-+]\d+")


def read(source: Source) -> list[Recording]:
    file = pyuff.UFF(_cleaned(source))
    kinds = file.get_set_types()
    headers = {n: file.read_sets(n, header_only=True) for n in np.flatnonzero(kinds == 58).tolist()}
    histories = {n: header for n, header in headers.items() if _is_history(header)}
    if not histories:
        raise InputError("It has no time history (dataset 58, function type 1).")
    sets = list(histories.values())
    first, samples = sets[0], sets[0]["num_pts"]
    if len({(header["num_pts"], header["abscissa_inc"]) for header in sets}) > 1:
        raise InputError("Its time histories differ in length or rate. Export one kind.")
    unit = seconds_per(first["abscissa_axis_units_lab"]) or 1.0
    if first["abscissa_spacing"]:
        clock = Clock.regular(first["abscissa_inc"] * unit, samples)
    else:
        clock = read_clock([file.read_sets(min(histories))["x"]], unit)
    single = all(header["binary"] and header["ord_data_type"] == _SINGLE for header in sets)
    dtype, shape = np.dtype(np.float32 if single else float), (len(sets), samples)
    recording = Recording(
        channels=len(sets),
        clock=clock,
        read=by_channel(
            source, shape, dtype, lambda: enumerate(file.read_sets(n)["data"] for n in histories)
        ),
        dtype=dtype,
        positions=_positions(file, [header["rsp_node"] for header in sets]),
        start=_date(first["id3"]),
        names=[header["id1"] for header in sets],
        units=[header["ordinate_axis_units_lab"].replace("NONE", "") for header in sets],
    )
    places = [(header["rsp_node"], header["rsp_dir"]) for header in sets]
    if 1 < len(set(places)) < len(places):
        source.notes.append("A node and direction occurs twice. Choose channels with --columns.")
    return [recording]


def _is_history(header: dict[str, Any]) -> bool:
    timed = header["func_type"] == _GENERAL and header["abscissa_spec_data_type"] in (0, 17)
    real = header["ord_data_type"] in (_SINGLE, _DOUBLE)
    return real and (header["func_type"] == _TIME_HISTORY or timed)


def _cleaned(source: Source) -> str:
    """The path of a copy in the one form of text that pyuff reads; binary files as they are."""
    file = source.open()
    if not any(line.startswith(b"    58b") for line in iter(lambda: file.readline(256), b"")):
        file, last = source.temporary(), ""
        encoding, _ = detect_encoding(source.path, source.settings.encoding)
        with open_text(source.path, encoding) as lines:
            for line in lines:
                # A header's line may be blank, but none after numbers or a dataset's mark.
                if line.strip() or not _DATA_LINE.fullmatch(last):
                    last = line.rstrip()
                    file.write(b"" if line.startswith("```") else f"{last:80}\n".encode())
    file.seek(max(0, file.seek(0, os.SEEK_END) - 512))
    if not file.read().rstrip().endswith(b"    -1"):
        raise InputError("Its last dataset has no closing -1. Is it half written?")
    return file.name


def _positions(file: Any, nodes: list[int]) -> np.ndarray | None:
    places: dict[int, Any] = {}
    per_metre = 1.0
    for number, kind in enumerate(file.get_set_types()):
        if kind in (15, 2411):
            found = file.read_sets(number)
            points = np.column_stack([found[axis] for axis in "xyz"])
            places |= zip(map(int, found["node_nums"]), points, strict=True)
        elif kind == 164:
            per_metre = file.read_sets(number)["length"]
    if not all(node in places for node in nodes):
        return None
    return along_line(np.array([places[node] for node in nodes]) / per_metre)


def _date(text: str) -> np.datetime64 | None:
    for layout in ("%d-%b-%y %H:%M:%S", "%d-%b-%Y %H:%M:%S"):
        try:
            return np.datetime64(datetime.strptime(" ".join(text.split()), layout), "ns")
        except ValueError:
            continue
    return to_date(text)
