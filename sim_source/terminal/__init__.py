"""The terminal's hardware: antenna, clock and radio."""
