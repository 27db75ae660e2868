"""Position and timing advance from a 5G satellite's own downlink."""
