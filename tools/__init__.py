"""The command line, and all that joins the processes or shows their results."""
