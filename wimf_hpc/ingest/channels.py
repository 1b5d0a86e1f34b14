"""Which of a file's channels are the sensors, and in which order."""

import re
from collections import Counter
from collections.abc import Sequence

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.recording import Recording, Source
from wimf_hpc.ingest.text.cells import tidy
from wimf_hpc.ingest.text.headings import TIME_NAMES, split_unit


def picked_channels(columns: Sequence[int | str], count: int, names: Sequence[str]) -> list[int]:
    """The indices that --columns asks for."""
    return [_index(column, count, names) for column in columns]


def sensor_channels(recording: Recording, source: Source, order: Sequence[str]) -> list[int]:
    """`order` has the names of the archive's sensors, which a file may list in another order."""
    names = recording.names or [""] * recording.channels
    plain = [split_unit(name)[0] for name in names]
    if source.settings.columns:
        chosen = picked_channels(source.settings.columns, recording.channels, recording.names)
        chosen = [n for n in chosen if not (n in recording.skipped and plain[n] in TIME_NAMES)]
    else:
        chosen = sorted(set(range(recording.channels)) - set(recording.skipped))
        _note_odd_ones([names[n] for n in chosen], source)
    if not chosen:
        raise InputError("It has no column of numbers besides time. See --columns.")
    wanted = [split_unit(name)[0] for name in order]
    by_name = {plain[n]: n for n in chosen}
    if len(by_name) == len(chosen) and sorted(by_name) == sorted(wanted):
        return [by_name[name] for name in wanted]
    if any(wanted) and any(by_name) and list(by_name) != list(dict.fromkeys(wanted)):
        source.notes.append("Its channels are not named as the archive's, and go by their order.")
    return chosen


def _index(column: int | str, count: int, names: Sequence[str]) -> int:
    if isinstance(column, int):
        if column > count:
            raise InputError(f"It has no column {column}, but only {count}. Mend --columns.")
        return column - 1
    for form in (tidy, lambda name: tidy(name).casefold(), lambda name: split_unit(tidy(name))[0]):
        matches = [n for n, name in enumerate(names) if form(name) == form(column)]
        if len(matches) == 1:
            return matches[0]
    listed = ", ".join(filter(None, names[:20])) or "none is named"
    raise InputError(f"It has no single column {column!r} ({listed}). Mend --columns.")


def _note_odd_ones(names: list[str], source: Source) -> None:
    """Among ch1, ch2 and ch3, a column called temperature is probably no sensor."""
    families = [re.sub(r"\d+", "0", name.casefold()) for name in names]
    usual, count = Counter(families).most_common(1)[0] if names else ("", 0)
    odd = [name for name, family in zip(names, families, strict=True) if family != usual]
    if odd and count >= 3 * len(odd):
        listed = ", ".join(odd[:6]) + f" and {len(odd) - 6} more" * (len(odd) > 6)
        source.notes.append(f"Also taken as sensors: {listed}. If not, give --columns.")
