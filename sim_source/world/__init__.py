"""Where the satellites and the terminal really are."""
