"""The navigator in worlds that each add an ordinary error of real hardware or of a real network."""
