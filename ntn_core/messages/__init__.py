"""The records that pass between processes, and the sockets that carry them."""
