"""The state, how it moves, and what the terminal should measure of it."""
