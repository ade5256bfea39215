from eqtr._kernels.basics.hessian import Hessian
from eqtr._types import Vector

def subspace_step(
    hessian: Hessian, gradient: Vector, first: Vector, second: Vector, radius: float
) -> tuple[Vector, float]: ...
