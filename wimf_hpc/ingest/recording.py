"""What every reader takes and what it gives."""

import importlib
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import IO

import numpy as np

from wimf_hpc.errors import InputError
from wimf_hpc.settings import Settings
from wimf_hpc.store.archive.sampling import Clock

BLOCK_VALUES = 2**20  # How much of a file is in memory at a time.


@dataclass
class Source:
    """A file being read. Whatever is entered into `held` stays open until it has been copied."""

    path: Path
    settings: Settings
    scratch: Path
    held: ExitStack = field(default_factory=ExitStack)
    notes: list[str] = field(default_factory=list)

    def open(self) -> IO[bytes]:
        return self.held.enter_context(self.path.open("rb"))

    def temporary(self) -> IO[bytes]:
        """A file beside the archive, since the system's temporary folder may be in memory."""
        return self.held.enter_context(tempfile.NamedTemporaryFile(dir=self.scratch))


@dataclass
class Recording:
    """One measurement of a file. `read(start, stop)` gives those samples of every channel.

    `names` and `units` have an entry for each channel, or none. `skipped` are the channels that
    are not sensors unless asked for, and `start` is the date at time 0 of the clock.
    """

    channels: int
    clock: Clock
    read: Callable[[int, int], np.ndarray]
    dtype: np.dtype
    positions: np.ndarray | None = None
    dx: float | None = None
    start: np.datetime64 | None = None
    names: Sequence[str] = ()
    units: Sequence[str] = ()
    skipped: Sequence[int] = ()


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading it needs {module.partition('.')[0]}. Install that with: "
            f"pip install 'wimf-hpc[{extra}]'"
        ) from None
