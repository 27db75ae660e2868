"""Whether the estimate can be trusted, and how far."""
