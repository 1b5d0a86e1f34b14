"""One small reader a format. Each has `read(source) -> list[Recording]`."""

import importlib
import re
import struct
from pathlib import Path

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.recording import Recording, Source
from wimf_hpc.textfile import marked_encoding

_HEAD = 4096
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"MATLAB 5.0": "matlab",
    b"MATLAB 7.3": "hdf5",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"TDSm": "tdms",
    b"\x55\x3a\x01": "seg2",
    b"\x3a\x55\x00": "seg2",
}


def read(source: Source) -> list[Recording]:
    return importlib.import_module(f"{__name__}.{format_of(source.path)}").read(source)


def format_of(path: Path) -> str:
    """By content alone: instruments use endings such as .dat for anything."""
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
    if not head:
        raise InputError("It is empty. Is it half written?")
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return "hdf5"
    text = head.decode(marked_encoding(head) or "latin-1", errors="ignore")
    if re.search(r"(^|[\r\n]) {4}-1 *[\r\n]+ {2,5}\d{2,4}(b| *[\r\n])", text[:400]):
        return "uff"
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) <= 0.005 * len(text):
        return "table"
    return "segy" if _is_segy(head) else "das"


def _is_segy(head: bytes) -> bool:
    """SEG-Y has no signature, but its header has a sample count and a known format code."""
    if len(head) < 3840:
        return False
    fields = (struct.unpack_from(f"{order}H2xH", head, 3220) for order in "><")
    return any(samples > 0 and code in (1, 2, 3, 5, 8) for samples, code in fields)
