"""The experiments of the paper, on simulated observables."""
