"""The NR standard: timing, sequences, OFDM, coding, the physical channels and their messages."""
