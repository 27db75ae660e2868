"""The flags, by subject. They import nothing heavy, so that --help answers at once."""
