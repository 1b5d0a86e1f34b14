"""Job files: TOML with one `name = value` line for each setting."""

import json
import os
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from wimf_hpc.errors import InputError
from wimf_hpc.settings import Settings

_DECLARED = {declared.name: declared for declared in fields(Settings)}
# Two ways to say one thing: a flag for either displaces the job file's other.
_RIVALS = ({"lam", "n_modes"}, {"gamma", "delta"}, {"workers", "scheduler"})
_SYNONYMS = {"lambda": "lam", "results": "output", "input": "archive"}


def load_settings(
    job: str | os.PathLike[str] | None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """The settings of a job file, if there is one, with `overrides` on top."""
    overrides = overrides or {}
    values = {} if job is None else _read(Path(job))
    for rivals in _RIVALS:
        if rivals & overrides.keys():
            values = {name: value for name, value in values.items() if name not in rivals}
    return Settings(**{**values, **overrides})


def job_text(settings: Settings) -> str:
    """A job file that gives these settings from any folder."""
    lines = []
    for name, declared in _DECLARED.items():
        value = getattr(settings, name)
        if value != declared.default:
            value = _anchored(value, Path.cwd()) if declared.metadata.get("path") else value
            # JSON's strings, numbers and lists are TOML too.
            lines.append(f"{name} = {json.dumps(value, ensure_ascii=False, default=str)}\n")
    return "".join(lines)


def _read(job: Path) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in _parse(job).items():
        name = key.replace("-", "_")
        if isinstance(value, dict) and name not in _DECLARED:
            raise InputError(f"{job}: job files have no sections. Remove the line [{key}].")
        if name not in _DECLARED:
            raise InputError(f"{job}: there is no setting {key!r}. {_suggestion(name)}")
        if name in values:
            raise InputError(f"{job}: {name} is given twice. Remove one.")
        is_path = _DECLARED[name].metadata.get("path")
        values[name] = _anchored(value, job.absolute().parent) if is_path else value
    return values


def _parse(job: Path) -> dict[str, Any]:
    from wimf_hpc.textfile import read_text

    if not job.is_file():
        raise InputError(f"There is no job file {job}.")
    lines = read_text(job).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(lines)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{job} is not valid TOML: {error}. Write each line as name = value, with text in "
            "straight quotes (single ones if it has a backslash), decimals with a point, and "
            "true or false in lower case."
        ) from None


def _suggestion(name: str) -> str:
    known = {**{name: name for name in _DECLARED}, **_SYNONYMS}
    if matches := get_close_matches(name.lower(), known, n=1):
        return f"Did you mean {known[matches[0]]!r}?"
    return "The names are those of the flags, as `wimf-hpc process --help` lists them."


def _anchored(value: Any, folder: Path) -> Any:
    """Paths taken from `folder`. URLs, and values that will be refused, stay as they are."""
    if isinstance(value, list | tuple):
        return [_anchored(item, folder) for item in value]
    if isinstance(value, str | Path) and value and "://" not in str(value):
        return str(folder / Path(value).expanduser())
    return value
