"""Models in AMPL's .nl format, and answers in its .sol format."""
