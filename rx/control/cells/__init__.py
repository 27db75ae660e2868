"""Which cells are tracked, which of them serves, and what each broadcasts."""
