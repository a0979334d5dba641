"""A command's file against the result of its Python call."""

import xarray as xr


def assert_saved(name, expected):
    saved = xr.load_dataset(name, engine="zarr" if name.endswith(".zarr") else None)
    xr.testing.assert_allclose(saved, expected.compute(), rtol=1e-9)
    assert saved.attrs == expected.attrs
