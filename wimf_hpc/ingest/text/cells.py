"""What a cell of a table holds."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum

from wimf_hpc.errors import InputError

_MISSING = re.compile(r"[-+]?(nan|inf|infinity|∞)|n/?a|n\.a\.|null|none|-+|#[a-z/0]+[!?]?", re.I)
_NUMBER = re.compile(
    r"[-+]?(\d{1,3}([,. ']\d{3})+([.,]\d*)?|\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?", re.I
)
_DAY = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][a-z]{3,9}\.?[- ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
_CLOCK = r"\d\d?:\d\d(:\d\d)?([.,]\d+)?( ?[ap]m)? ?(z|utc|[-+]\d\d(:?\d\d)?)?"
_MOMENT = re.compile(rf"({_DAY})([t ,_]+{_CLOCK})?|(\d+ days? )?{_CLOCK}", re.I)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


class Kind(Enum):
    BLANK = "nothing"
    MISSING = "a missing value"
    NUMBER = "a number"
    MOMENT = "a date or time"
    TEXT = "text"


def tidy(cell: str) -> str:
    """Without padding; and with plain digits, spaces and signs if that makes it a value."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\ufeff", "")
        plain = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
        cell = cell if kind_of(plain.strip()) is Kind.TEXT else plain
    return cell.strip("\0\x1a").strip()


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.BLANK
    if _NUMBER.fullmatch(_signed(cell)) and cell[-1] != ",":
        return Kind.NUMBER
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    return Kind.MOMENT if _MOMENT.fullmatch(cell) else Kind.TEXT


def to_number(cell: str, decimal: str) -> float:
    """Raises ValueError for anything but a number with this decimal mark, or a missing value.

    >>> to_number("1.234,5", ","), to_number("(12.5)", ".")
    (1234.5, -12.5)
    """
    if decimal == "." or "." not in cell:
        with suppress(ValueError):
            return float(cell.replace(decimal, "."))
    kind = kind_of(cell)
    if kind in (Kind.BLANK, Kind.MISSING):
        return math.nan
    whole, mark, rest = _signed(cell).lower().replace("d", "e").partition(decimal)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([,. ']\d{3})+", whole):
        whole = re.sub(r"[,. ']", "", whole)
    if kind is not Kind.NUMBER:
        raise ValueError(cell)
    return float(f"{whole}.{rest}" if mark else whole)


def decimal_mark(numbers: Iterable[str], delimiter: str | None) -> str:
    """From numbers that can be read in only one way. 1,234 could be either."""
    votes, doubtful, whole = {".": 0, ",": 0}, "", False
    for cell in map(_signed, numbers):
        marks = re.findall(r"[.,]", cell)
        if _EITHER.fullmatch(cell):
            doubtful = cell
        elif len(marks) > 1 and len(set(marks)) == 1:  # Only thousands repeat.
            votes["." if marks[0] == "," else ","] += 1
        elif marks:
            votes[marks[-1]] += 1
        whole = whole or not marks
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    # Semicolons go with decimal commas, and other delimiters with points.
    usual = "," if delimiter == ";" else "."
    if (usual in doubtful and not (whole and usual == ",")) or ("." in doubtful and not whole):
        return "," if "," in doubtful else "."
    raise InputError(
        f"In {doubtful} the mark could be decimal or could group thousands. Give --decimal point "
        "or --decimal comma."
    )


def _signed(cell: str) -> str:
    """Accountants' negatives, (12) and 12-, as -12."""
    if cell[:1] + cell[-1:] == "()":
        return "-" + cell[1:-1]
    return "-" + cell[:-1] if cell.endswith("-") and len(cell) > 1 else cell
