"""The physical channels, one module each (TS 38.211, 6 and 7)."""
