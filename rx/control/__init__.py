"""Decides which cells are tracked, which of them serves, and where the beam points next."""
