"""The Kalman filter: its updates, its start, and its passes over a window of observables."""
