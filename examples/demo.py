"""Solve ORTHREGA, an orthogonal regression with 8,197 variables and 4,096 constraints."""

import sys

import eqtr

result = eqtr.solve(eqtr.problems.orthrega(levels=6), verbose=1)
sys.exit(0 if result.success else 1)
