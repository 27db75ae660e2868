"""`ntnfix sweep`: the whole chain at many sites, for each combination of some settings."""
