"""What the network transmits."""
