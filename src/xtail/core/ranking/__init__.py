"""From values to ranks, and from two sites' ranks to their integrals."""
