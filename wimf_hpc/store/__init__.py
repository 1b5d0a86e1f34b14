"""The archive and the results in Zarr. No other code knows their layout."""
