"""Measure the accuracy, and rewrite the tables and the figure of docs/accuracy.md.

Needs the `benchmarks` extra. Scores are kept in benchmarks/results/; missing ones are measured.
"""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.accuracy import tables
from benchmarks.accuracy.beam import run_beam
from benchmarks.accuracy.figure import recovered_modes
from benchmarks.accuracy.hardships import run_hardships
from benchmarks.accuracy.ledger import Ledger
from benchmarks.accuracy.study import METHODS, OURS, run_study

DOCS = Path(__file__).parents[2] / "docs"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument(
        "--rerun",
        nargs="*",
        choices=[*METHODS, "ssi"],
        default=OURS,
        help=f"methods to measure even if their scores are kept (default: {' '.join(OURS)})",
    )
    ledger = Ledger(parser.parse_args().rerun)
    with threadpool_limits(1):
        study = run_study(ledger)
        blocks = {
            "shape": tables.study_table(study, "shape"),
            "fourier": tables.study_table(study, "fourier"),
            "verdict": tables.verdict(study),
            "beam": tables.beam_table(run_beam(ledger)),
            "hardships": tables.hardship_table(run_hardships(ledger)),
        }
        print(*(f"{name}\n\n{block}" for name, block in blocks.items()), sep="\n\n")
        tables.fill(DOCS / "accuracy.md", blocks)
        recovered_modes().savefig(DOCS / "images" / "recovered-modes.png", dpi=110)


if __name__ == "__main__":
    main()
