"""The receiver: from IQ to observables."""
