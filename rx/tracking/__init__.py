"""Following cells that have been found: correlation, loops and observables."""
