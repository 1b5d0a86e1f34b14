"""The report: one HTML file that needs nothing else."""

import base64
import io
import warnings
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from wimf_hpc import __version__
from wimf_hpc.monitor import Assessment
from wimf_hpc.report import style, tables, timelines, waves
from wimf_hpc.report.excerpt import read_excerpt
from wimf_hpc.store.baseline import write_file
from wimf_hpc.store.durable import refuse_foreign

MAX_PLOTTED = 8
"""Modes. This bounds the size of the page."""
MAX_LISTED = 8
LONG_HISTORY = 400
LAST = 168
"""A longer history is shown twice, whole and its latest part, or last night would be a sliver."""


class Picture(NamedTuple):
    source: str
    description: str


def write_report(
    assessment: Assessment,
    path: Path | str,
    *,
    title: str | None = None,
    measurement: int | None = None,
    archive: str | None = None,
) -> None:
    """Write the page.

    `measurement` is the index of the one to show beside its reconstruction, by default the
    latest. `archive` is needed for that only if it has moved since it was processed.
    """
    refuse_foreign(Path(path), b'name="generator" content="wimf-hpc"', "a report")
    history, judgement = assessment.history, assessment.judgement
    remarkable = [f for f in assessment.window if f.alarm or f.sensor_faults]
    content: dict[str, Any] = {
        "title": title or Path(history.dataset.attrs["archive"]).name.removesuffix(".zarr"),
        "written": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "version": __version__,
        "results": history.path.name,
        "verdict": assessment.verdict,
        "warnings": assessment.warnings,
        "judgement": judgement,
        "facts": tables.facts(assessment),
        "sketch": tables.sketch(assessment),
        "remarkable": remarkable[::-1][:MAX_LISTED],
        "unlisted": max(len(remarkable) - MAX_LISTED, 0),
        "modes": tables.modes(history),
        "counts": tables.status_counts(history),
        "problems": tables.problems(history),
        "sensors": tables.sensors(assessment),
        "last": LAST if len(history) > LONG_HISTORY else None,
    }
    if measurement is not None or history.done.any():
        content |= _pictures(
            assessment, history.latest if measurement is None else measurement, archive
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("wimf_hpc.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    write_file(Path(path), environment.get_template("page.html").render(content))


def _pictures(assessment: Assessment, index: int, archive: str | None) -> dict[str, Any]:
    history, judgement = assessment.history, assessment.judgement
    excerpt, row = read_excerpt(history, index, archive), history.dataset.isel(measurement=index)

    def over_time(plot: Callable[..., Figure], *given: str) -> list[Picture]:
        if len(history) == 1:
            return []
        views = (None, LAST) if len(history) > LONG_HISTORY else (None,)
        return [_picture(plot(assessment, *given, last=last)) for last in views]

    modes = [history.tracks.names[mode] for mode in history.tracks.common]
    watched = judgement.features.names if judgement else []
    series = list(dict.fromkeys([*watched, *modes]))
    trends = [p for name in series[:MAX_PLOTTED] for p in over_time(timelines.plot_frequency, name)]
    shapes = [waves.plot_shape(assessment, name) for name in modes[: 2 * MAX_PLOTTED]]
    if not modes:
        trends = over_time(timelines.plot_components) + trends
        components = range(min(int(row["n_components"]), 6))
        shapes = [waves.plot_component_shape(assessment, index, c) for c in components]
    return {
        "trends": trends,
        "unplotted": max(len(series) - MAX_PLOTTED, 0),
        "scores": judgement
        and over_time(timelines.plot_score) + over_time(timelines.plot_location),
        "shapes": list(map(_picture, shapes)),
        "dispersion": [
            _picture(waves.plot_dispersion(assessment, against))
            for against in ("velocity", "wavenumber")
        ],
        "excerpt": [_picture(waves.plot_excerpt(excerpt, name)) for name in excerpt.panels],
        "shown": {
            "label": history.label(index),
            "index": index,
            "status": history.status[index],
            "components": int(row["n_components"]),
            "explained": float(row["explained"].fillna(0)),
        },
    }


def _picture(figure: Figure) -> Picture:
    """In an <img>, so that no text in a plot can reach the page."""
    content = io.BytesIO()
    with rc_context(style.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph ")  # The browser draws the text, in its own fonts.
        figure.savefig(content, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    axes = figure.axes[0]
    source = "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()
    return Picture(source, f"{axes.get_title('left')}: {axes.get_ylabel()}")
