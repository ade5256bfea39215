from eqtr._kernels.projector import NormalFactor
from eqtr._kernels.sparse import SparseMatrix
from eqtr._types import Indices, Vector

class TriangularFactor(NormalFactor):
    def __init__(
        self,
        matrix: SparseMatrix,
        shift: float,
        triangle: SparseMatrix,
        order: Indices,
        dense: Vector | None = None,
    ) -> None: ...
