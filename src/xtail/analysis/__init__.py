"""The public functions, a file each: read, compute, label."""
