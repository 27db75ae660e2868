"""The part `platforms`: ships, aircraft, GNSS as a witness, and the warm start."""
