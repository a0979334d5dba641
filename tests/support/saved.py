"""A command's file and printed lines against the result of its Python call."""

import xarray as xr

import xtail


def assert_saved(name, expected):
    saved = xr.load_dataset(name, engine="zarr" if name.endswith(".zarr") else None)
    xr.testing.assert_allclose(saved, expected.compute(), rtol=1e-9)
    assert saved.attrs == expected.attrs


def assert_summarised(printed, expected):
    summary, words = xtail.summary(expected), " ".join(printed.split())
    rows = [" ".join(row) for table in summary.tables for row in table.rows]
    for text in (summary.title, summary.answer, *rows):
        assert " ".join(text.split()) in words
