"""Checks on the arrays that callers pass in."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wimf_hpc.arrays import Floats
from wimf_hpc.axis_names import POSITION_NAMES, role_of, stem
from wimf_hpc.errors import InputError
from wimf_hpc.settings.base import checked
from wimf_hpc.settings.values import positive, whole
from wimf_hpc.solver.limits import check_size
from wimf_hpc.solver.threads import default_threads
from wimf_hpc.units import metres_per, seconds_per


def as_matrix(y: Any) -> tuple[NDArray[Any], Floats | None, float | None]:
    """The data as sensors x samples, with the positions and the time step if it carries them."""
    positions = dt = None
    if hasattr(y, "dims") and hasattr(y, "coords") and y.ndim == 2:
        y, positions, dt = _from_labelled(y)
    if isinstance(y, np.ma.MaskedArray):
        y = np.ma.filled(y.astype(float), np.nan)
    try:
        matrix = np.asarray(y)
    except ValueError:
        raise InputError(
            "The rows of y differ in length. Give a sensors x samples array."
        ) from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"y has the shape {matrix.shape}. Give one sensors x samples matrix.")
    if matrix.dtype.kind not in "fiub":
        raise InputError(f"y holds {matrix.dtype} values. Give real numbers.")
    check_size(*matrix.shape)
    return matrix, positions, dt


def _from_labelled(y: Any) -> tuple[Any, Floats | None, float | None]:
    first, second = (role_of(str(name)) for name in y.dims)
    if first == second or not {first, second} <= {"space", "time", None}:
        raise InputError(
            f"Cannot tell space from time among the axes {y.dims}. Name them space and time."
        )
    space, time = y.dims if first == "space" or second == "time" else y.dims[::-1]
    positions = _coordinate(y, space, metres_per)
    times = _coordinate(y, time, seconds_per)
    dt = None
    if times is not None and len(times) > 1:
        dt = float(times[-1] - times[0]) / (len(times) - 1)
    return y.transpose(space, time).values, positions, dt


def _coordinate(y: Any, name: str, size_of: Callable[[object], float | None]) -> Floats | None:
    """In metres or seconds. None if it is absent, or only numbers the sensors or samples."""
    if name not in y.coords:
        return None
    values, size = y[name].values, size_of(y[name].attrs.get("units"))
    if values.dtype.kind in "mM":
        return (values - values[0]) / np.timedelta64(1, "s")
    is_measure = stem(name) in (*POSITION_NAMES, "time", "t", "second")
    if values.dtype.kind not in "fiu" or not (size or is_measure):
        return None
    return values.astype(float) * (size or 1.0)


def located(y: Any, dx: float, positions: ArrayLike | None) -> tuple[NDArray[Any], Floats]:
    """The data and the sensors' positions: those given, else from dx, else the data's own."""
    matrix, own, _ = as_matrix(y)
    dx = checked("dx", dx, positive)
    if positions is None:
        positions = own if own is not None and dx == 1 else dx * np.arange(len(matrix))
    return matrix, checked_positions(positions, len(matrix))


def per_sensor(name: str, values: ArrayLike, sensors: int) -> Floats:
    try:
        result = np.array(values, dtype=float)
    except (TypeError, ValueError):
        result = np.array(np.nan)
    if result.shape != (sensors,) or not np.isfinite(result).all():
        raise InputError(f"{name} must hold one finite number for each of the {sensors} sensors.")
    return result


def checked_positions(positions: ArrayLike, sensors: int) -> Floats:
    result = per_sensor("positions", positions, sensors)
    steps = np.diff(result)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            "The sensors' positions repeat or are out of order. Sort the sensors along the line."
        )
    return result


def checked_weights(weights: ArrayLike | None, sensors: int) -> Floats | None:
    if weights is None:
        return None
    result = per_sensor("weights", weights, sensors)
    if (result < 0).any() or not result.any():
        raise InputError("weights must be 0 or more, and not all 0.")
    return None if (result == 1).all() else result


def checked_threads(threads: int | None) -> int:
    return default_threads() if threads is None else checked("threads", threads, whole(1))


def checked_start(start: Any, sensors: int) -> Floats:
    """The shapes to start from. Given both factors, their sizes are evened out first."""
    if hasattr(start, "spatial"):
        return checked_start(start.spatial, sensors)
    spatial, temporal = start if isinstance(start, tuple) and len(start) == 2 else (start, None)
    spatial = np.array(spatial, dtype=float)
    if spatial.ndim != 2 or len(spatial) != sensors or not np.isfinite(spatial).all():
        raise InputError(f"start must hold finite shapes, {sensors} sensors x components.")
    if temporal is None:
        return spatial
    if np.shape(temporal)[1:] != spatial.shape[1:] or not np.isfinite(temporal).all():
        raise InputError("start must hold a finite time history for each shape.")
    norms = np.linalg.norm(spatial, axis=0)
    return spatial * np.sqrt(np.linalg.norm(temporal, axis=0) / np.where(norms > 0, norms, 1))
