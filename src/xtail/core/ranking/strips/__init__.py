"""The steps of the pair kernel, each on one site and a strip of 16 others."""
