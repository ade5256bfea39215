"""Scalable test problems with exact sparse derivatives. Each function returns a `Problem`."""

from eqtr.problems._control import dtoc2, dtoc4, dtoc6
from eqtr.problems._elliptic import elliptic_control
from eqtr.problems._quadratic import genhs28
from eqtr.problems._random import random_nonlinear, random_quadratic
from eqtr.problems._regression import orthrega, orthregc, orthregd

__all__ = [
    "dtoc2",
    "dtoc4",
    "dtoc6",
    "elliptic_control",
    "genhs28",
    "orthrega",
    "orthregc",
    "orthregd",
    "random_nonlinear",
    "random_quadratic",
]
