from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.ldl.tree import Tree

class Analysis:
    size: int
    variables: int
    fronts: int
    widest: int
    operations: float
    factor_entries: float
    hessian: SparseMatrix
    jacobian: SparseMatrix
    def __init__(self, tree: Tree, wide: bool = ...) -> None: ...
    def fits(self, hessian: SparseMatrix, jacobian: SparseMatrix) -> bool: ...
