from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Mask, Vector

def with_slack_lengths(
    jacobian: SparseMatrix, lengths: Vector, equality: Mask, instead_of_zero: float
) -> Vector: ...
def rounding(
    variables: Vector,
    objective: float,
    gradient: Vector,
    constraints: Vector,
    jacobian: SparseMatrix,
    multipliers: Vector,
) -> tuple[Vector, float]: ...
def scale_and_pressed(
    variables: Vector,
    lowers: Vector,
    uppers: Vector,
    gradient: Vector,
    reaches: Vector,
    bends: Vector | None,
    stake: float,
) -> tuple[Vector, Mask]: ...
def holding(scales: Vector, held: Mask, softest: float) -> tuple[Vector, Vector]: ...
def largest_excess(residuals: Vector, noises: Vector, sizes: Vector) -> float: ...
