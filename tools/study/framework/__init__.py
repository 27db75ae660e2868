"""What every experiment and `ntnfix sweep` stand on: jobs, scoring and the report."""
