"""One module a command. Each has `main(config, args)`, which returns the exit status."""
