"""The state of a results store, in numbers and in words."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wimf_hpc.store.results import ResultStore
from wimf_hpc.store.results.layout import CERTIFIED, DONE, FAILED, PENDING, STATUSES
from wimf_hpc.words import counted

_NOT_REACHED = "Not processed yet."


@dataclass(frozen=True)
class Reason:
    """Why some measurements are not certified."""

    status: str
    message: str
    indices: list[int]


@dataclass(frozen=True)
class Summary:
    """The counts are of the whole store, or of a task's part; `processed` is of this run."""

    results: Path
    certified: int = 0
    uncertified: int = 0
    failed: int = 0
    pending: int = 0
    reasons: tuple[Reason, ...] = ()
    processed: int = 0
    seconds: float = 0.0
    stopped: bool = False
    """Whether measurements are left that another run would do."""
    jobs: tuple[str, ...] = ()
    """Slurm's ids for the array and its finishing job, if any were submitted."""

    @property
    def counts(self) -> dict[str, int]:
        return {status: getattr(self, status) for status in STATUSES}

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def lines(self, most_reasons: int = 5) -> list[str]:
        counts = [f"{count} {status}" for status, count in self.counts.items() if count]
        lines = [f"{counted(self.total)}: {', '.join(counts) or 'none yet'}."]
        for reason in self.reasons[:most_reasons]:
            shown = ", ".join(map(str, reason.indices[:5]))
            more = f" and {len(reason.indices) - 5} more" * (len(reason.indices) > 5)
            lines.append(f"  {reason.status} at index {shown}{more}: {reason.message}")
        if len(self.reasons) > most_reasons:
            lines.append("  `wimf-hpc export --table measurements` has the other reasons.")
        if self.failed:
            lines.append("Once the cause is mended, --retry-failed does the failed ones again.")
        if self.stopped:
            lines.append("Not finished. Unless a run is still going, start it again to go on.")
        return lines


def summarise(store: ResultStore, indices: np.ndarray | None = None) -> Summary:
    store.attributes()
    indices = np.arange(len(store)) if indices is None else indices
    status = store.take("status", indices)
    others = status != CERTIFIED
    messages = store.take("message", indices[others])
    groups: dict[tuple[str, str], list[int]] = {}
    for index, state, message in zip(indices[others], status[others], messages, strict=True):
        groups.setdefault((state, message or _NOT_REACHED), []).append(int(index))
    ranked = sorted(groups, key=lambda key: (key[0] != FAILED, key[0] != PENDING))
    counts: Any = Counter(status.tolist())
    reasons = tuple(Reason(*key, groups[key]) for key in ranked)
    return Summary(store.path, **counts, reasons=reasons, stopped=(PENDING, _NOT_REACHED) in groups)


def overview(store: ResultStore) -> dict[str, Any]:
    """Where the results came from, and what a typical one looks like."""
    attributes = store.attributes()
    named = ("archive", "package_version", "format_version", "settings", "dx", "dt")
    facts = {"path": str(store.path), **{name: attributes[name] for name in named}}
    if len(done := store.having(DONE)):
        names = ("n_components", "n_modes", "explained", "seconds")
        facts["medians"] = {name: float(np.median(store.take(name, done))) for name in names}
    return facts
