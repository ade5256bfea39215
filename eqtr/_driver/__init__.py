"""Options, limits, termination, the log and the result: all that is common to the methods."""
