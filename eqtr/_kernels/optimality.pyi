from eqtr._kernels.sparse import SparseMatrix
from eqtr._types import Vector

class Conditions:
    def __init__(
        self,
        lower: Vector,
        upper: Vector,
        constraint_lower: Vector,
        constraint_upper: Vector,
        sign: float,
        gradient_floor: float,
        row_floor: Vector,
    ) -> None: ...
    def measure(
        self,
        x: Vector,
        objective: float,
        constraints: Vector,
        gradient: Vector,
        jacobian: SparseMatrix,
        multipliers: Vector,
    ) -> tuple[Vector, float, float, float, float, float, float]: ...
