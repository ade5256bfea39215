from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Vector

def scale_into(size: float, flattest: float, steepest: float) -> float: ...
def scales_into(sizes: Vector, flattest: float, steepest: float) -> Vector: ...
def share_near(values: Vector, middle: float, factor: float) -> float: ...
def odd_units(
    variables: Vector,
    objective: float,
    gradient: Vector,
    sizes: Vector,
    lowers: Vector,
    uppers: Vector,
    odd: float,
) -> tuple[Vector, int]: ...
def steepness_of_rows(
    jacobian: SparseMatrix, units: Vector, sizes: Vector, row_sizes: Vector, flattest: float
) -> Vector: ...
