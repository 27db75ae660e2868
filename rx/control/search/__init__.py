"""Where and when to look for cells that are not yet tracked."""
