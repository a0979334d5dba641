"""Design rain: chosen sites, small catchments, observed rain, and how rare it was."""
