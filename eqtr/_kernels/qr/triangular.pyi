from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.qr.normal_factor import NormalFactor
from eqtr._types import Indices, Vector

class TriangularFactor(NormalFactor):
    growth: float
    def __init__(
        self,
        matrix: SparseMatrix,
        shift: float,
        triangle: SparseMatrix,
        order: Indices,
        dense: Vector | None = None,
    ) -> None: ...
