from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.qr.normal_factor import NormalFactor

class AugmentedFactor(NormalFactor):
    def __init__(
        self, matrix: SparseMatrix, shift: float, ldl: LDL, weight: float = 1.0
    ) -> None: ...
