"""Random access: the search for the timing advance, and the ranges that the network's answers give."""
