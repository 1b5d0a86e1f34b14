"""Arrays on disk, read a block at a time."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import IO

import numpy as np

from wimf_hpc.errors import InputError
from wimf_hpc.ingest.recording import BLOCK_VALUES, Source


@dataclass
class DiskArray:
    """Values in C order from `offset` on. A memory map would count against a memory limit."""

    file: IO[bytes]
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int = 0

    def __post_init__(self) -> None:
        self.file.flush()
        needed = self.offset + math.prod(self.shape) * self.dtype.itemsize
        if (size := os.fstat(self.file.fileno()).st_size) < needed:
            raise InputError(f"It has {size} of its {needed} bytes. Is it half written?")

    def __getitem__(self, selection: tuple[slice, ...]) -> np.ndarray:
        spans = [range(size)[part] for part, size in zip(selection, self.shape, strict=True)]
        # One read serves the inner axes, as far out as it wastes little.
        inner = len(spans) - 1
        while inner and math.prod(self.shape[inner:]) <= 4 * math.prod(map(len, spans[inner:])):
            inner -= 1
        block = np.empty([*map(len, spans[: inner + 1]), *self.shape[inner + 1 :]], self.dtype)
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(inner + 1)]
        for outer in np.ndindex(block.shape[:inner]):
            corner = zip(spans, (*outer, 0), strides, strict=False)
            first = sum((span.start + index) * stride for span, index, stride in corner)
            self.file.seek(self.offset + first * self.dtype.itemsize)
            self.file.readinto(block[outer].view(np.uint8))  # type: ignore[attr-defined]
        return block[(slice(None),) * (inner + 1) + selection[inner + 1 :]]


def by_channel(
    source: Source,
    shape: tuple[int, int],
    dtype: np.dtype,
    pieces: Callable[[], Iterable[tuple[int, np.ndarray]]],
) -> Callable[[int, int], np.ndarray]:
    """A reader of time blocks, for a file that gives (channel, its next samples) in any order."""

    @cache
    def spooled() -> DiskArray:
        file, filled = source.temporary(), [0] * shape[0]
        for channel, values in pieces():
            values = values[: shape[1] - filled[channel]]
            file.seek((channel * shape[1] + filled[channel]) * dtype.itemsize)
            for start in range(0, len(values), BLOCK_VALUES):
                file.write(values[start : start + BLOCK_VALUES].astype(dtype).tobytes())
            filled[channel] += len(values)
        if min(filled) < shape[1]:
            raise InputError(
                f"A channel has {min(filled)} of {shape[1]} samples. Is it half written?"
            )
        return DiskArray(file, shape, dtype)

    return lambda start, stop: spooled()[:, start:stop]
