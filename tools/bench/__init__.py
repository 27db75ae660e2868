"""The benchmarks of `ntnfix bench`."""
