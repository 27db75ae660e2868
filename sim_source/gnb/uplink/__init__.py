"""The gNB's receivers. Each is given a grant or an occasion, and the IQ: nothing of the terminal."""
