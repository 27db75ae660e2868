"""Finds jammers, takes out what can be taken out, and names what is there."""
