"""Ways in from other tools: SciPy, cyipopt, AMPL, the command line and executors."""
