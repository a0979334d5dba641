"""The variables of each kind of result, declared once."""
