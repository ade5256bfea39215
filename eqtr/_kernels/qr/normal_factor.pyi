from eqtr._kernels.basics.sparse import SparseMatrix

class NormalFactor:
    matrix: SparseMatrix
    shift: float
    leak: float
    singular: bool
    work: int
    def __init__(self, matrix: SparseMatrix) -> None: ...
    def log_determinant(self) -> float: ...
    def is_accurate(self) -> bool: ...
