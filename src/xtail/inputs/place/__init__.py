"""Where each value fell: positions, projections, masks and regions."""
