"""`wimf-hpc export`."""

import logging
import sys
from pathlib import Path

import click

from wimf_hpc.cli.options import warn_of_ending
from wimf_hpc.errors import InputError
from wimf_hpc.store.durable import refuse_foreign, replacing, writing

log = logging.getLogger(__name__)


@click.command("export")
@click.argument("results")
@click.option(
    "--table",
    type=click.Choice(["measurements", "components", "modes"]),
    default="modes",
    help="What each line describes. Default: modes.",
)
@click.option(
    "-o", "--output", metavar="FILE.csv", help="The file to write. Default: standard output."
)
@click.option(
    "--tracked", is_flag=True, help="Add each mode's name across measurements, as in the report."
)
def command(results: str, table: str, output: str | None, tracked: bool) -> None:
    """Write a table of results as CSV.

    Frequencies are in Hz, wavenumbers in rad/m and velocities in m/s, unless the archive's
    spacing or rate is unknown. Damping is a ratio.
    """
    from wimf_hpc.batch.summary import summarise
    from wimf_hpc.store.results import ResultStore, open_results
    from wimf_hpc.store.results.tables import TABLE_START, write_table
    from wimf_hpc.words import counted

    dataset, summary = open_results(results), summarise(ResultStore(results))
    names = None
    if tracked:
        if table != "modes":
            raise InputError("Only modes are tracked. Give --table modes, or leave out --tracked.")
        from wimf_hpc.monitor.history import load_history

        history = load_history(results)
        dataset, names = history.dataset, history.tracks.by_slot(history.dataset.sizes["mode"])
    if output is None or output == "-":
        lines = write_table(dataset, table, sys.stdout, names)
    else:
        refuse_foreign(Path(output), TABLE_START, "a table")
        warn_of_ending(output, "CSV", ".csv", ".txt")
        with (
            writing(output),
            replacing(Path(output)) as file,
            file.open("w", encoding="utf-8", newline="") as stream,
        ):
            lines = write_table(dataset, table, stream, names)
        log.info("Wrote %s to %s.", counted(lines, "line"), output)
    if table == "measurements":
        return
    if lacking := summary.pending + summary.failed:
        log.warning("%d of the measurements are pending or failed, and have no lines.", lacking)
    if not (dataset.attrs["dx"] and dataset.attrs["dt"]):
        units = (dataset[name].attrs["units"] for name in ("frequency", "wavenumber", "velocity"))
        log.warning("Frequency is in %s, wavenumber in %s and velocity in %s.", *units)
    if table == "modes" and not lines and summary.total > lacking:
        log.info("No modes were found. Broadband waves have none: see --table components.")
