from eqtr._kernels.ldl import LDL
from eqtr._kernels.normal_factor import NormalFactor
from eqtr._kernels.sparse import SparseMatrix

class AugmentedFactor(NormalFactor):
    def __init__(self, matrix: SparseMatrix, shift: float, ldl: LDL) -> None: ...
