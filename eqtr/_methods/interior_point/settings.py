"""What one run of the interior-point method may vary."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    direct: bool = True  # try the factorised step first
    primal: bool = False  # the Hessian (1.13) in place of (1.27)
    correction: bool = True
    barrier: float = 0.1
    push: float = 1e-2  # how far inside its bounds the start is moved, relatively
    radius: float | None = None
    reset_slacks: bool = True
    dual_shift: float = 1e-8
    violation_allowance: float = 1e4  # times the first violation
    damping: bool = False
    feasibility_first: bool = False
    safeguard_steps: int = 5
    probing: bool = True
    t1: float = 0.2
    t2: float = 1e-5
    t3: float = 1e-3
    t4: float = 1
    t5: float = 0
    t6: float = 0
    t7: float = 0
