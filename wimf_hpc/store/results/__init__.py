"""The results in Zarr."""

from pathlib import Path
from typing import TYPE_CHECKING

from wimf_hpc.store.results.store import ResultStore

if TYPE_CHECKING:
    import xarray

__all__ = ["ResultStore", "open_results"]


def open_results(path: Path | str) -> "xarray.Dataset":
    """Open a results store lazily, having checked its format.

    Only rows whose `status` is certified or uncertified hold results.
    """
    import xarray

    ResultStore(path).attributes()
    return xarray.open_zarr(Path(path), chunks=None, consolidated=None, zarr_format=3)
