"""Tiles of sites, their ranks and the graph of pair blocks, on Dask."""
