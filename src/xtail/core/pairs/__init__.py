"""What is estimated and counted for each pair of sites."""
