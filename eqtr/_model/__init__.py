"""The problem as the methods see it: evaluation, fixed variables, scaling and slacks."""
