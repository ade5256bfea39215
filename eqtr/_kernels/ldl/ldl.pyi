from eqtr._kernels.ldl.symbolic import Analysis
from eqtr._types import Vector

class LDL:
    analysis: Analysis
    positive: int
    negative: int
    zero: int
    delayed: int
    factor_entries: int
    threshold: float
    def __init__(self, analysis: Analysis, threshold: float = ...) -> None: ...
    def factor(
        self, hessian: Vector, jacobian: Vector, diagonal: Vector
    ) -> tuple[int, int, int]: ...
    def stabilize(self) -> bool: ...
    def least_pivot(self) -> float: ...
    def solve(
        self, top: Vector, bottom: Vector, goal: float = ...
    ) -> tuple[Vector, Vector, float]: ...
