"""`ntnfix study`: the experiments behind our figures, and the report that shows them."""
