"""The scores as Markdown tables, and their places in the manual."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.cells import CELLS, Cell
from benchmarks.accuracy.ledger import Runs, column

TITLES = {
    "find_modes": "`find_modes`",
    "wimf": "WIMF",
    "ksvd": "K-SVD",
    "dmd": "DMD",
    "pca": "PCA",
    "ica": "ICA",
    "emd": "EMD",
}
EXACT = 0.001
"""Errors below this count as a tie."""
PRINTED = pd.read_csv(Path(__file__).with_name("printed.csv"), comment="#", index_col=[0, 1, 2])


def markdown(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def number(error: float) -> str:
    if error < EXACT:
        return f"<{EXACT}"
    return f"{error:.0f}" if error >= 10 else f"{error:.2g}"


def _decibels(cell: Cell) -> str:
    return f"{cell.snr:g}".replace("inf", "∞")


def _study_row(study: dict[tuple[str, Cell], Runs], cell: Cell, measure: str) -> list[str]:
    means = {method: column(study[method, cell], measure).mean() for method in TITLES}
    printed = {} if cell.joints else PRINTED.loc[measure, cell.case, cell.level]
    row = [cell.title if cell.level == 0 else "", _decibels(cell)]
    for method, mean in means.items():
        text = number(mean)
        if text == number(min(means.values())):
            text = f"**{text}**"
        row.append(text + (f" ({number(printed[method])})" if method in printed else ""))
    return row


def study_table(study: dict[tuple[str, Cell], Runs], measure: str) -> str:
    rows = [_study_row(study, cell, measure) for cell in CELLS]
    return markdown(["case", "dB", *TITLES.values()], rows)


def _is_lost(study: dict[tuple[str, Cell], Runs], cell: Cell) -> bool:
    means = {method: column(study[method, cell], cell.measure).mean() for method in TITLES}
    printed = PRINTED.loc[cell.measure, cell.case, cell.level].min()
    return means["find_modes"] > max(EXACT, min(printed, *means.values()))


def verdict(study: dict[tuple[str, Cell], Runs]) -> str:
    """Where `find_modes` is beaten, and how often it gets the number of modes wrong."""
    lost = [cell for cell in CELLS if _is_lost(study, cell)]
    rows = [
        f"{title} at {', '.join(_decibels(cell) for cell in cells)} dB"
        for title, cells in groupby(lost, lambda cell: cell.title)
    ]
    # Without its joint a segmented mode is one shape and not two, so its count says nothing.
    cells = [cell for cell in CELLS if cell.title != "segmented"]
    surplus = np.concatenate([column(study["find_modes", cell], "surplus") for cell in cells])
    return (
        f"Rows in which a measured or printed error is lower: {'; '.join(rows) or 'none'}.\n"
        f"In {len(surplus)} runs (all but the segmented case without its joint), `find_modes` gave "
        f"too few modes in {(surplus < 0).sum()} and too many in {(surplus > 0).sum()}."
    )


def _recovery(runs: Runs) -> list[object]:
    mac = column(runs, "mac")
    found = mac[mac > 0]
    spurious = column(runs, "spurious").sum() if "spurious" in runs[0] else ""
    fit = [f"{found.min():.4f}", f"{np.median(found):.4f}"] if found.size else ["", ""]
    return [len(runs), f"{found.size} of {mac.size}" if mac.size else "", spurious, *fit]


RECOVERY = ["runs", "modes found", "spurious", "lowest MAC", "median MAC"]


def _coverage(runs: Runs) -> str:
    if "deviations" not in runs[0]:
        return ""
    deviations = np.concatenate([run["deviations"] for run in runs])
    return f"{np.mean(np.abs(deviations) <= 1.96):.1%}"


def beam_table(beam: dict[tuple[str, str], Runs]) -> str:
    rows = [[*names, *_recovery(runs), _coverage(runs)] for names, runs in beam.items()]
    return markdown(["support", "method", *RECOVERY, "95% intervals that cover"], rows)


def hardship_table(hardships: dict[str, Runs]) -> str:
    rows = [
        [title, *_recovery(runs), number(column(runs, "shape").max()) if "shape" in runs[0] else ""]
        for title, runs in hardships.items()
    ]
    return markdown(["data", *RECOVERY, "worst shape error"], rows)


def fill(page: Path, blocks: dict[str, str]) -> None:
    """Replace what lies between `<!-- name -->` and `<!-- /name -->`."""
    text = page.read_text(encoding="utf-8")
    for name, block in blocks.items():
        pattern = f"(<!-- {name} -->).*?(<!-- /{name} -->)"
        text, count = re.subn(pattern, rf"\1\n\n{block}\n\n\2", text, flags=re.DOTALL)
        if count != 1:
            raise SystemExit(f"{page} needs one pair of <!-- {name} --> and <!-- /{name} -->.")
    page.write_text(text, encoding="utf-8")
