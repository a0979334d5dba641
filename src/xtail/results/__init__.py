"""The schema of results, their grid, their files and their GIS tables."""
