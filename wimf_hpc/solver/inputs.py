"""Checks on the arrays that callers pass in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wimf_hpc.arrays import Floats
from wimf_hpc.errors import InputError
from wimf_hpc.solver.limits import check_size

SPACE_NAMES = {"space", "distance", "channel", "sensor", "x", "position", "offset", "station"}
TIME_NAMES = {"time", "t", "sample"}


def as_matrix(y: Any) -> tuple[NDArray[Any], Floats | None, float | None]:
    """The data as sensors x samples, with the positions and the time step if it carries them."""
    positions = dt = None
    if hasattr(y, "dims") and hasattr(y, "coords") and y.ndim == 2:
        y, positions, dt = _from_labelled(y)
    if isinstance(y, np.ma.MaskedArray):
        y = y.astype(float).filled(np.nan)
    try:
        matrix = np.asarray(y)
    except ValueError:
        raise InputError("The rows of y differ in length. Give a sensors x samples array.") from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"y has the shape {matrix.shape}. Give one sensors x samples matrix.")
    if matrix.dtype.kind not in "fiub":
        raise InputError(f"y holds {matrix.dtype} values. Give real numbers.")
    check_size(*matrix.shape)
    return matrix, positions, dt


def _from_labelled(y: Any) -> tuple[Any, Floats | None, float | None]:
    space, time = y.dims
    return y.transpose(space, time).values, None, None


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
