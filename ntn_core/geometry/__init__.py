"""Frames, directions and orbits."""
