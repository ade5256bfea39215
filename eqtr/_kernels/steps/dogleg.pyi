from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Vector

def dogleg(
    jacobian: SparseMatrix,
    residual: Vector,
    newton: Vector,
    radius: float,
    lower: Vector | None = None,
    upper: Vector | None = None,
) -> Vector: ...
