"""The NR synchronisation block: its timing, its sequences and its broadcast channel."""
