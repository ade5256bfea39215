from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Vector

class Errors:
    bound_multipliers: Vector
    sizes: Vector
    reach: Vector
    row_sizes: Vector
    violation: float
    violation_norm: float
    relative_violation: float
    optimality: float
    own_optimality: float
    resolution: float
    rough_violation: float
    rough_optimality: float
    worst: float
    rough: float
    largest_stake: float
    least_stake: float
    largest_force: float
    @staticmethod
    def undefined(size: int) -> Errors: ...
    def unresolved(self) -> Errors: ...

class Conditions:
    def __init__(
        self,
        bounds: tuple[Vector, Vector],
        limits: tuple[Vector, Vector],
        sign: float,
        origin: Vector,
        estimates: tuple[Vector, Vector, float],
        caps: tuple[Vector | None, Vector, float | None],
        tolerance: float,
    ) -> None: ...
    def measure(
        self,
        variables: Vector,
        change: float,
        values: Vector,
        slopes: Vector,
        jacobian: SparseMatrix,
        forces: Vector,
        hessian: SparseMatrix | None = None,
        weight: float = 1.0,
        around: Vector | None = None,
        doubts: Vector | None = None,
        finest: Vector | None = None,
    ) -> Errors: ...
