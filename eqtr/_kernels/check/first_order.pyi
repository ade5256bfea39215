from typing import Any

from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Vector

ROUNDING: float
SMALL: float
COARSEST: float

class Residuals:
    slopes: Vector
    terms: Vector
    bound_multipliers: Vector
    row_scales: Vector
    row_roundings: Vector
    violation: float
    violation_norm: float
    relative_violation: float
    optimality: float
    worst: float
    def __init__(self, n: int) -> None: ...

def first_order(
    problem: tuple[Any, ...],
    variables: Vector,
    objective: float,
    gradient: Vector,
    constraints: Vector,
    jacobian: SparseMatrix,
    multipliers: Vector,
    allowances: Vector | None = None,
) -> Residuals: ...
