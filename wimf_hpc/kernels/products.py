"""Products with a symmetric matrix held as a dense part plus a part of low rank."""

from typing import NamedTuple

import numpy as np

from wimf_hpc.arrays import Floats
from wimf_hpc.kernels.options import kernel
from wimf_hpc.kernels.simd import WIDTH, load, store


class Symmetric(NamedTuple):
    """diag(scale) (dense + left right' + shift I) diag(scale). Either part may be empty."""

    dense: Floats
    left: Floats
    right: Floats
    shift: float
    scale: Floats


@kernel
def scale_rows(scale: Floats, v: Floats) -> Floats:
    out = np.empty(v.shape)
    for j in range(v.shape[0]):
        for k in range(0, v.shape[1], WIDTH):
            store(out, j, k, scale[j] * load(v, j, k))
    return out


@kernel
def add_scaled(target: Floats, weight: float, term: Floats) -> None:
    """target += weight * term."""
    flat_target, flat_term = target.reshape(-1), term.reshape(-1)
    for i in range(flat_target.size):
        flat_target[i] += weight * flat_term[i]


@kernel
def blend(a: Floats, u: Floats, b: Floats, v: Floats) -> None:
    """u = a u + b v, with one a and one b for each column."""
    for j in range(u.shape[0]):
        for k in range(0, u.shape[1], WIDTH):
            store(u, j, k, load(a, 0, k) * load(u, j, k) + load(b, 0, k) * load(v, j, k))


@kernel
def multiply(matrix: Symmetric, v: Floats) -> Floats:
    scaled = scale_rows(matrix.scale, v)
    out = np.dot(matrix.dense, scaled) if matrix.dense.size else np.zeros(v.shape)
    if matrix.left.size:
        add_scaled(out, 1.0, np.dot(matrix.left, np.dot(matrix.right.T, scaled)))
    if matrix.shift:
        add_scaled(out, matrix.shift, scaled)
    return scale_rows(matrix.scale, out)
