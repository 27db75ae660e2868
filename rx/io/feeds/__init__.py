"""What reaches the receiver beside the IQ: a modem's SIB19 and timing advance, and public orbits."""
