"""Channel coding, in both directions (TS 38.212, 5). A soft bit is log(P(0) / P(1))."""
