"""The fault campaign: what goes wrong, what must then happen, and whether it did."""
