"""What follows from a position: the timing advance and the pointing aid."""
