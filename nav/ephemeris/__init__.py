"""From SIB19 to each satellite's state at the instant of a measurement."""
