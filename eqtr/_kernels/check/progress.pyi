from typing import Any

from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.check.first_order import Residuals
from eqtr._types import Vector

def scaled_errors(
    problem: tuple[Any, ...],
    origin: Vector,
    estimates: Vector,
    objective_size: float,
    variables: Vector,
    gradient: Vector,
    constraints: Vector,
    jacobian: SparseMatrix,
    multipliers: Vector,
    residuals: Residuals,
    allowances: Vector | None,
) -> tuple[float, float, float, Vector, Vector]: ...
