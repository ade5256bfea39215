"""One method for each paper."""
