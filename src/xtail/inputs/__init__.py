"""Any file or Dataset, as values over time and sites with positions."""
