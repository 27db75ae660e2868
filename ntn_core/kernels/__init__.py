"""What every Numba kernel is built from."""
