"""What the source, the receiver and the navigator share."""
