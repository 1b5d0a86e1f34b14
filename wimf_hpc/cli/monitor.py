"""`wimf-hpc monitor`."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from wimf_hpc.cli.main import Exit
from wimf_hpc.cli.options import with_settings
from wimf_hpc.errors import InputError
from wimf_hpc.settings import Settings

if TYPE_CHECKING:
    from wimf_hpc.monitor import Assessment

JUDGING = ("baseline", "false_alarm_rate", "correct_for", "since")
LISTED = 20

log = logging.getLogger(__name__)


@click.command("monitor")
@click.argument("results", required=False)
@with_settings(*JUDGING)
@click.option("--json", "as_json", is_flag=True, help="Print every measurement's finding as JSON.")
def command(settings: Settings, results: str | None, as_json: bool) -> None:
    """Say what has changed since a healthy baseline, and where.

    The baseline is stored beside RESULTS, so later runs and reports need no --baseline. The exit
    code is 3 if the structure raised an alarm; a sensor fault alone raises none.
    """
    from wimf_hpc.monitor import assess

    assessment = assess(results_path(settings, results), settings)
    if assessment.verdict.status == "no baseline":
        raise InputError(
            "No baseline is stored for these results. Name a healthy period, as in --baseline 60 "
            "or --baseline 2026-03-01..2026-03-14."
        )
    assessment.save_baseline()
    if as_json:
        click.echo(json.dumps(assessment.as_dict(), indent=1, allow_nan=False))
    else:
        print_verdict(assessment)
        _print_remarkable(assessment)
    log_warnings(assessment)
    if assessment.verdict.status == "alarm":
        raise SystemExit(Exit.ALARM)


def results_path(settings: Settings, results: str | None) -> Path:
    if results is None and settings.archive is None and settings.output is None:
        raise InputError("Name the results, such as archive.wimf.zarr, or give --job.")
    return Path(results) if results else settings.results


def print_verdict(assessment: "Assessment") -> None:
    click.echo("\n  ".join([f"{assessment.verdict.headline}.", *assessment.verdict.details]))


def log_warnings(assessment: "Assessment") -> None:
    for warning in assessment.warnings:
        log.warning(warning)


def _print_remarkable(assessment: "Assessment") -> None:
    remarkable = [f for f in assessment.window if f.alarm or f.sensor_faults]
    if remarkable and assessment.judgement:
        click.echo(f"\nindex   score  (an alarm from {assessment.judgement.threshold:.3g} on)")
        if len(remarkable) > LISTED:
            click.echo(f"  ... {len(remarkable) - LISTED:,} earlier ones; --json lists all")
    for finding in remarkable[-LISTED:]:
        score = "" if finding.score is None else f"{finding.score:.1f}"
        click.echo(
            f"{finding.index:5}  {score:>6}  {finding.label}  {finding.state}: {finding.reason}"
        )
