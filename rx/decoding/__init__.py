"""From a cell's samples to what it says: the MIB, system information and random-access responses."""
