"""Positions that may be wrong, from GNSS or from an earlier run, checked against the satellites."""
