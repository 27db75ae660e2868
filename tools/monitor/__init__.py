"""The live page and its HTTP routes."""
