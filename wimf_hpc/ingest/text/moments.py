"""Columns of dates and times of day."""

import re

import numpy as np
import pandas as pd

from wimf_hpc.errors import InputError

_YEAR_LAST = re.compile(r"^(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_DAY = 86400.0


class Moments:
    """Turns a column's texts, batch by batch, into seconds from `origin`.

    Times of day with no date leave `origin` None, and count on past midnight.
    """

    def __init__(self, order: str | None) -> None:
        self.order = order
        self.origin: np.datetime64 | None = None
        self._last = np.nan

    def seconds(self, texts: list[str]) -> np.ndarray:
        column = pd.Series(texts, dtype=str).str.replace(r"^\d+ days? ", "", regex=True)
        column = column.replace("", None)
        known = column.dropna()
        if known.empty:
            return np.full(len(texts), np.nan)
        column = column.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
        if re.match(r"\d\d?:", known.iloc[0]):
            return self._of_day(column)
        if _YEAR_LAST.match(known.iloc[0]):
            column = self._year_first(column)
        dates = _dates(column)
        if self.origin is None:
            self.origin = dates[~np.isnat(dates)][0]
        return (dates - self.origin) / np.timedelta64(1, "s")

    def _of_day(self, column: pd.Series) -> np.ndarray:
        """Spreadsheets show fractions of a second as minutes:seconds, with no hour."""
        hourless = column.str.fullmatch(r"\d\d?:\d\d\.\d+").any()
        dates = _dates(("1970-01-01 00:" if hourless else "1970-01-01 ") + column)
        seconds = (dates - np.datetime64(0, "ns")) / np.timedelta64(1, "s")
        known = ~np.isnan(seconds)
        before = seconds[known][0] if np.isnan(self._last) else self._last
        period = 3600.0 if hourless else _DAY
        seconds[known] = np.unwrap(np.append(before, seconds[known]), period=period)[1:]
        self._last = seconds[known][-1]
        return seconds

    def _year_first(self, column: pd.Series) -> pd.Series:
        parts = column.str.extract(_YEAR_LAST).dropna()
        first, second = parts[0].astype(int), parts[2].astype(int)
        if self.order is None and parts[1].iloc[0] == "-" and len(parts[3].iloc[0]) == 2:
            raise InputError(
                f"The date {column[parts.index[0]]} could start or end with its year. Write the "
                "year in full, or give --date-order if it comes last."
            )
        if self.order is None:
            if (first > 12).any() or parts[1].iloc[0] == ".":
                self.order = "day-first"
            elif (second > 12).any():
                self.order = "month-first"
            elif (first != second).any():
                raise InputError(
                    f"The date {column[parts.index[first != second][0]]} could have its day or "
                    "its month first. Give --date-order day-first or --date-order month-first."
                )
        century = "20" if len(parts[3].iloc[0]) == 2 else ""
        month_day = r"\1-\3" if self.order == "month-first" else r"\3-\1"
        return column.str.replace(_YEAR_LAST, rf"{century}\4-{month_day}", regex=True)


def _dates(column: pd.Series) -> np.ndarray:
    """In UTC where the text has a zone."""
    dates = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce").dt.as_unit("ns")
    # Only dates with words go to the lenient parser, which would swap a day and a month.
    wordy = dates.isna() & column.str.contains(r"[A-Za-z]{2}", na=False)
    if wordy.any():
        dates[wordy] = pd.to_datetime(column[wordy], format="mixed", utc=True, errors="coerce")
    if (bad := dates.isna() & column.notna()).any():
        raise InputError(
            f"{column[bad].iloc[0]!r} is not a date or a time. Mend it, or check --date-order."
        )
    return dates.dt.tz_localize(None).to_numpy("datetime64[ns]")
