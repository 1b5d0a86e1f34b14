"""wimf-hpc ingest"""

import click

from wimf_hpc.cli.main import Exit
from wimf_hpc.cli.options import with_settings
from wimf_hpc.errors import InputError
from wimf_hpc.settings import Settings
from wimf_hpc.settings.ingesting import Ingesting
from wimf_hpc.settings.reading import Reading


@click.command("ingest")
@click.argument("sources", nargs=-1, metavar="FILE...")
@click.option("-o", "--output", "archive", metavar="ARCHIVE", help="The archive to make or extend.")
@with_settings(Reading, Ingesting, "max_memory", without=["sources", "window", "overlap"])
def command(settings: Settings) -> None:
    """Turn instrument files into an archive.

    Give files, folders or quoted patterns. Each file becomes a measurement, in time order, and
    running it again appends only the new ones. It reads npy, npz, MAT, HDF5, NetCDF, delimited
    text, LabVIEW, TDMS, UFF 58, SEG-Y, SEG-2 and the DAS vendors' formats.
    """
    if not settings.sources or settings.archive is None:
        raise InputError("Name the files and the archive: wimf-hpc ingest FILE... -o ARCHIVE")
    from wimf_hpc.ingest import ingest
    from wimf_hpc.words import counted

    summary = ingest(settings.sources, settings.archive, settings)
    if not summary.total or summary.geometry is None:
        raise InputError("No file could be ingested.")
    counts = f"{len(summary.added)} added, {summary.skipped} already there"
    click.echo(f"Files: {counts}, {len(summary.failed)} failed.")
    click.echo(
        f"{settings.archive}: {counted(summary.total, 'measurement')} of {summary.geometry}."
    )
    if summary.failed:
        raise SystemExit(Exit.SOME_FAILED)
