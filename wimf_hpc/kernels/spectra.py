"""Sums over a whole spectrum in one pass, where NumPy would make temporaries of its size."""

import numpy as np

from wimf_hpc.arrays import Complexes, Floats
from wimf_hpc.kernels.options import kernel


@kernel
def column_products(values: Complexes) -> tuple[Floats, Complexes]:
    """Each column's squared norm, and its inner product with the next."""
    rows, bins = values.shape
    norms, products = np.zeros(bins), np.zeros(max(bins - 1, 0), np.complex128)
    for j in range(rows):
        for k in range(bins):
            norms[k] += values[j, k].real ** 2 + values[j, k].imag ** 2
        for k in range(bins - 1):
            products[k] += values[j, k].conjugate() * values[j, k + 1]
    return norms, products
