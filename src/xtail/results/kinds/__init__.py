"""The names that each kind of result has."""
