"""Small stores, written the way other programs write them."""

import warnings

import numpy as np
import xarray as xr
import zarr

from wimf_hpc.settings import Settings
from wimf_hpc.store.archive import open_archive

DX, DT = 0.5, 0.01
DIMS = ("measurement", "space", "time")


def values(*shape):
    return np.random.default_rng(0).normal(size=shape or (4, 5, 60))


def dataset(y):
    coords = {"space": DX * np.arange(y.shape[-2]), "time": DT * np.arange(y.shape[-1])}
    return xr.Dataset({"data": (DIMS[-y.ndim :], y)}, coords)


def save(data, path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data.to_zarr(path, **options)
    return path


def plain(path, zarr_format=3, attrs=None, **arrays):
    root = zarr.create_group(path, zarr_format=zarr_format, attributes=attrs)
    for name, array in arrays.items():
        root.create_array(name, data=array)
    return path


def opened(path, **settings):
    return open_archive(path, Settings(**settings))


def everything(archive):
    return np.array([archive.read(index) for index in range(len(archive))])
