"""Sizes that the solver accepts, and the memory that they take."""

from wimf_hpc.errors import InputError

MAX_SENSORS = 100_000
MAX_SAMPLES = 100_000_000
BLOCK_BYTES = 2**25
"""Data that needs converting to float64 is converted this much at a time."""


def uses_gram(sensors: int, samples: int) -> bool:
    """Whether a product with Y Y' is cheaper through that matrix than through Y."""
    return sensors <= 2 * samples


def check_size(sensors: int, samples: int) -> None:
    if sensors > MAX_SENSORS:
        raise InputError(
            f"{sensors} sensors is past the limit of {MAX_SENSORS}. Check that the axes are "
            "space x time, or take a range of sensors."
        )
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{samples} samples is past the limit of {MAX_SAMPLES}. Cut the record into windows, "
            "or decimate it."
        )


def memory_needed(sensors: int, samples: int, itemsize: int, components: int = 32) -> int:
    """Peak bytes of one factorization, the measurement itself included."""
    data = sensors * samples
    products = sensors**2 if uses_gram(sensors, samples) else 2 * data
    vectors = components * (160 * sensors + 3 * samples)
    return data * itemsize + 8 * (products + vectors) + min(16 * data, 2 * BLOCK_BYTES)
