"""Which arrays of a store hold the recordings, and what describes their axes."""

import math
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
import zarr

from wimf_hpc.axis_names import POSITION_NAMES, role_of, stem
from wimf_hpc.errors import InputError
from wimf_hpc.settings.reading import Reading
from wimf_hpc.store.archive.axes import find_axes
from wimf_hpc.store.archive.chunks import fetch, is_fill
from wimf_hpc.store.archive.decoding import Packing, decode, to_date
from wimf_hpc.store.archive.sampling import Clock, read_clock, same_step, stated_steps
from wimf_hpc.store.archive.tree import Tree, dimension_names
from wimf_hpc.units import metres_per, seconds_per

_CLOCK_BLOCK = 2**18
_START_NAMES = ("starttime", "start", "t0", "timestamp", "datetime")
_DWARFS = 20  # An array this many times the size of any other is the recording.


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts shot2 before shot10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(int(part), "") if odd % 2 else (-1, part) for odd, part in enumerate(parts)]


def choose_arrays(tree: Tree, variable: str | None) -> tuple[list[str], bool]:
    """The paths of the recordings, and whether each is one measurement of a series."""
    shapes = {
        path: array.shape
        for path, array in tree.arrays.items()
        if array.ndim >= 2 and array.dtype.kind in "iufc"
    }
    paths = sorted(shapes, key=natural_order)
    listed = ", ".join(f"{path} {shapes[path]}" for path in paths[:8]) + ", ..." * (len(paths) > 8)
    wanted = (variable or "data").strip("/")
    if wanted in shapes:
        return [wanted], False
    if wanted in tree.unreadable or (tree.unreadable and not paths):
        path = wanted if wanted in tree.unreadable else next(iter(tree.unreadable))
        raise InputError(f"Cannot read {path or 'the array'}: {tree.unreadable[path]}.")
    if not paths:
        raise InputError("There is no array of numbers with a space and a time axis.")
    if variable is not None:
        patterns = (wanted, f"{wanted}/*", f"*/{wanted}")
        if matches := [path for path in paths if any(fnmatchcase(path, p) for p in patterns)]:
            return matches, True
        raise InputError(f"There is no array {variable}. Give --variable one of: {listed}.")
    most = max(min(len(shape), 3) for shape in shapes.values())
    paths = [path for path in paths if len(shapes[path]) >= most]
    numbered = len({re.sub(r"\d+", "0", path) for path in paths}) == 1
    if len(paths) == 1:
        return paths, most == 2 and bool(re.search(r"\d", paths[0]))
    if most == 2 and (numbered or _differ_in_length([shapes[path] for path in paths])):
        return paths, True
    *others, largest = sorted(paths, key=lambda path: math.prod(shapes[path]))
    if math.prod(shapes[largest]) >= _DWARFS * math.prod(shapes[others[-1]]):
        return [largest], False
    raise InputError(
        f"There are several arrays: {listed}. Choose one with --variable NAME, or take "
        "each as a measurement with --variable '*'."
    )


def varying_axis(tree: Tree, paths: list[str]) -> int | None:
    """Among unnamed arrays of unequal lengths, the axis that varies is time."""
    arrays = [tree.arrays[path] for path in paths]
    if any(array.ndim != 2 or any(dimension_names(array)) for array in arrays):
        return None
    varying = [axis for axis in (0, 1) if len({array.shape[axis] for array in arrays}) > 1]
    shapes = [array.shape for array in arrays]
    # An axis 0 that is always the shorter more likely holds unequal numbers of sensors.
    return (
        varying[0] if varying == [1] or (varying == [0] and max(shapes)[0] > shapes[0][1]) else None
    )


def _differ_in_length(shapes: list[tuple[int, ...]]) -> bool:
    """A table of coordinates or flags also has a row for each sensor, but few columns."""
    rows, columns = ({shape[axis] for shape in shapes} for axis in (0, 1))
    return any(
        len(sensors) == 1 and len(samples) > 1 and min(samples) > 8
        for sensors, samples in ((rows, columns), (columns, rows))
    )


class Variable:
    """An array of recordings, with its axes and coordinates."""

    def __init__(self, tree: Tree, path: str, reading: Reading) -> None:
        self.path, self.array, self.attrs = path, tree.arrays[path], tree.attributes(path)
        if self.array.dtype.kind == "c":
            raise InputError(f"{path or 'The array'} is complex. Store the real signal.")
        self._beside = tree.beside(path)
        self.names = axis_names(tree, path)
        self.axes = find_axes(self.array.shape, self.names, reading)
        self.packing = Packing.of(self.array)
        self.sensors = self.array.shape[self.axes.space]
        self.samples = self.array.shape[self.axes.time]
        self.stated_dx, self.stated_dt = stated_steps(self.attrs)
        self.clock, self._stamps, self._unit = self._find_clock()

    def matrix(self, block: np.ndarray) -> np.ndarray:
        """One record's block of the array, as sensors x samples."""
        moved = np.moveaxis(block, (self.axes.space, self.axes.time), (-2, -1))
        return moved.reshape(moved.shape[-2:])

    def along(self, axis: int) -> dict[str, zarr.Array]:
        """The 1-D arrays along an axis, its own coordinate first."""
        own = self.names[axis]

        def belongs(name: str, array: zarr.Array) -> bool:
            if (dimension := dimension_names(array)[0]) is not None:
                return dimension == own
            fits = [size == array.shape[0] for size in self.array.shape]
            return name == own or (name not in self.names and fits[axis] and sum(fits) == 1)

        found = {name: array for name, array in self._beside.items() if belongs(name, array)}
        return dict(sorted(found.items(), key=lambda item: item[0] != own))

    @cached_property
    def positions(self) -> np.ndarray | None:
        """In metres. Channel numbers are not positions."""
        for name, array in self.along(self.axes.space).items():
            own, unit = name == self.names[self.axes.space], _unit(name, array)
            placed = stem(name) in POSITION_NAMES and _coordinate_role(name)
            if array.dtype.kind not in "iuf" or not (own or placed):
                continue
            values = decode(array, fetch(array))
            if len(values) != self.sensors or not (scale := metres_per(unit or "m")):
                continue
            counts = not unit and (values == np.rint(values)).all()
            indices = values.dtype.kind != "f" and np.array_equal(values, range(len(values)))
            if not (counts and (indices or not placed)) and (own or np.ptp(values) > 0):
                return values * scale
        return None

    def _find_clock(self) -> tuple[Clock, zarr.Array | None, float]:
        """The clock, the coordinate that it is from, and the seconds in that one's unit."""
        for name, array in self.along(self.axes.time).items():
            if name != self.names[self.axes.time] and _coordinate_role(name) != "time":
                continue
            unit = _unit(name, array)
            scale = 1.0 if not unit or " since " in str(unit) else seconds_per(unit)
            if not scale or array.dtype.kind not in "iufmM":
                continue
            if length := min(written_length(array), self.samples):
                clock = read_clock(_blocks(array, length), scale)
                counts = not unit and clock.dt == 1 and (array.dtype.kind in "iu" or self.stated_dt)
                if not counts:
                    return clock, array, scale
        return Clock.regular(self.stated_dt, self.samples), None, 1.0

    def times_at(self, samples: np.ndarray, dt: float | None) -> np.ndarray:
        """Seconds from time 0. The stamps themselves serve, as a step's error would add up."""
        if self._stamps is None or not len(samples) or not same_step(dt, self.clock.dt):
            return self.clock.runs[0].time + samples * (dt or 1.0)
        stamps = decode(self._stamps, fetch(self._stamps, samples))
        if self.clock.origin is not None:
            stamps = stamps - self.clock.origin
        return stamps / np.timedelta64(1, "s") if stamps.dtype.kind == "m" else stamps * self._unit

    @cached_property
    def label_array(self) -> zarr.Array | None:
        axis = self.axes.measurement
        return None if axis is None else self.along(axis).get(self.names[axis] or "")

    @cached_property
    def start(self) -> np.datetime64 | None:
        """The date at time 0."""
        if self.clock.origin is not None:
            return self.clock.origin
        texts = {
            re.sub(r"[\W_]", "", k.lower()): v for k, v in self.attrs.items() if type(v) is str
        }
        dates = (to_date(texts[name]) for name in _START_NAMES if name in texts)
        return next((date for date in dates if date is not None), None)


def axis_names(tree: Tree, path: str) -> tuple[str | None, ...]:
    """Plain Zarr names no axes, but coordinates beside the array show which is which."""
    names, shape = list(dimension_names(tree.arrays[path])), tree.arrays[path].shape
    if any(names):
        return tuple(names)
    beside = tree.beside(path)
    for name in sorted(beside, key=lambda name: role_of(name) != "time"):
        if (role := _coordinate_role(name)) is None or role in map(role_of, names):
            continue
        fitting = [axis for axis, size in enumerate(shape) if size == beside[name].shape[0]]
        usual = len(shape) - {"time": 1, "space": 2, "measurement": 3}[role]
        # Labels may lag behind an append, and then fit no axis.
        lagging = name == "measurement" and usual >= 0
        axis = fitting[0] if len(fitting) == 1 and not lagging else usual
        if (axis in fitting or lagging) and names[axis] is None:
            names[axis] = name
    return tuple(names)


def _coordinate_role(name: str) -> str | None:
    """Numbered vectors, such as ch1 and T2, are signals."""
    return None if re.search(r"\d", name) else role_of(name)


def _unit(name: str, array: zarr.Array) -> Any:
    """As an attribute, or in a name such as time_ms."""
    suffix = re.findall(r"[_ (\[]+(\w+?)[)\]]?$", name)
    named = [unit for unit in suffix if seconds_per(unit) or metres_per(unit)]
    return array.attrs.get("units", array.attrs.get("unit")) or next(iter(named), None)


def written_length(coordinate: zarr.Array) -> int:
    """Without the fill values at the end, which an append leaves until it is finished."""
    length = coordinate.shape[0]
    while length:
        tail = fetch(coordinate, slice(max(0, length - _CLOCK_BLOCK), length))
        written = np.flatnonzero(~is_fill(coordinate, tail))
        if len(written):
            return length - len(tail) + int(written[-1]) + 1
        length -= len(tail)
    return 0


def _blocks(array: zarr.Array, length: int) -> Iterator[np.ndarray]:
    size = array.chunks[0] * -(-_CLOCK_BLOCK // array.chunks[0])
    for start in range(0, length, size):
        values = decode(array, fetch(array, slice(start, min(start + size, length))))
        yield from np.split(values, range(_CLOCK_BLOCK, len(values), _CLOCK_BLOCK))
