"""Scores kept on disk for each method and cell, so that one method can be rerun alone."""

import json
import sys
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).parents[1] / "results" / "accuracy"

Run = dict[str, Any]
Runs = list[Run]


@dataclass(frozen=True)
class Ledger:
    rerun: Collection[str]
    """Methods whose stored scores are replaced."""

    def runs(self, method: str, cell: str, seeds: int, measure: Callable[[int], Run]) -> Runs:
        """`measure(seed)` for each seed, from the disk where it may be."""
        path = FOLDER / method / f"{cell}.json"
        if method not in self.rerun and path.exists():
            stored = json.loads(path.read_text())
            if len(stored) == seeds:
                return stored
        start = time.process_time()
        runs = [measure(seed) for seed in range(seeds)]
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part")
        draft.write_text(json.dumps(runs))
        draft.replace(path)
        print(f"{method}, {cell}: {time.process_time() - start:.1f} s", file=sys.stderr)
        return runs


def column(runs: Runs, name: str) -> np.ndarray:
    return np.array([run[name] for run in runs])
