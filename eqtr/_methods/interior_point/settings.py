"""What one run of the interior-point method may vary."""

from typing import NamedTuple


class Settings(NamedTuple):
    direct: bool = True  # try the factorised step first
    may_switch: bool = False  # to a trust-region step, where the model is not convex
    primal: bool = False  # the Hessian (1.13) in place of (1.27)
    correction: bool = True
    mu: float | None = None
    radius: float | None = None
    cautious: bool = False  # monotone mu, damped steps, and a violation that stays near its first
    feasibility_first: bool = False
