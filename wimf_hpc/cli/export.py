"""`wimf-hpc export`."""

import io
import logging
import sys
from pathlib import Path

import click

from wimf_hpc.store.durable import write_atomically, writing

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
def command(results: str, table: str, output: str | None) -> None:
    """Write a table of results as CSV.

    Frequencies are in Hz, wavenumbers in rad/m and velocities in m/s, unless the archive's
    spacing or rate is unknown. Damping is a ratio.
    """
    from wimf_hpc.batch.summary import summarise
    from wimf_hpc.store.results import ResultStore, open_results
    from wimf_hpc.store.results.tables import write_table
    from wimf_hpc.words import counted

    dataset, summary = open_results(results), summarise(ResultStore(results))
    if output in (None, "-"):
        lines = write_table(dataset, table, sys.stdout)
    else:
        file, text = Path(output), io.StringIO()
        lines = write_table(dataset, table, text)
        with writing(file):
            write_atomically(file, text.getvalue().encode())
        log.info("Wrote %s to %s.", counted(lines, "line"), file)
    if table == "measurements":
        return
    if lacking := summary.pending + summary.failed:
        log.warning("%d of the measurements are pending or failed, and have no lines.", lacking)
    if not (dataset.attrs["dx"] and dataset.attrs["dt"]):
        units = (dataset[name].attrs["units"] for name in ("frequency", "wavenumber", "velocity"))
        log.warning("Frequency is in %s, wavenumber in %s and velocity in %s.", *units)
    if table == "modes" and not lines and summary.total > lacking:
        log.info("No modes were found. Broadband waves have none: see --table components.")
