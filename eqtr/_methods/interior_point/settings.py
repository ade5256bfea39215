"""What one run of the interior-point method may vary."""

from typing import NamedTuple


class Settings(NamedTuple):
    direct: bool = True  # try the factorised step first
    may_switch: bool = False  # to trust-region steps, on a problem that proves nonconvex
    primal: bool = False  # the Hessian (1.13) in place of (1.27)
    correction: bool = True
    barrier: float | None = None
    radius: float | None = None
    push: float = 1e-2  # how far inside its bounds the start is moved, relatively
    probing: bool = True  # lower the barrier weight by Mehrotra's rule
    reset_slacks: bool = True
    violation_allowance: float = 1e4  # times the first violation
    damping: bool = False  # shift the Hessian after a step that had to be cut short
    tangential_multipliers: bool = False  # always, after a shifted step
    root_steps: bool = True  # do without the Hessian if there is no objective
    feasibility_first: bool = False
