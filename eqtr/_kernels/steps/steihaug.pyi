from enum import Enum

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.qr.projector import Projector
from eqtr._types import Vector

class Reason(Enum):
    CONVERGED = 0
    RADIUS = 1
    BOX = 2
    NEGATIVE_CURVATURE = 3
    LIMIT = 4
    NOT_FINITE = 5

def steihaug(
    hessian: Hessian,
    projector: Projector,
    gradient: Vector,
    radius: float,
    lower: Vector | None = None,
    upper: Vector | None = None,
    tolerance: float = 1e-8,
    max_iterations: int | None = None,
) -> tuple[Vector, int, Reason]: ...
