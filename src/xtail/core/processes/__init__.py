"""Random fields on a set of sites: their draws and their joint chances."""
