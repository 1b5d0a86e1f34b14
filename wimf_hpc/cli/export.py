"""`wimf-hpc export`."""

import logging
import sys
from pathlib import Path

import click

from wimf_hpc.store.durable import replacing, writing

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
    if output is None or output == "-":
        lines = write_table(dataset, table, sys.stdout)
    else:
        with (
            writing(output),
            replacing(Path(output)) as file,
            file.open("w", encoding="utf-8", newline="") as stream,
        ):
            lines = write_table(dataset, table, stream)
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
