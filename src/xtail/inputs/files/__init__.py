"""NetCDF files and Zarr stores, opened lazily and joined."""
