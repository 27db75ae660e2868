"""System information as RRC encodes it (TS 38.331)."""
