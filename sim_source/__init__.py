"""The simulated constellation, channel and array. Only this package knows the truth."""
