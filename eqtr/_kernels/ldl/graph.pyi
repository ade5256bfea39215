from eqtr._kernels.basics.sparse import SparseMatrix

class Graph:
    hessian: SparseMatrix
    jacobian: SparseMatrix
    nodes: int
    edges: int
    def __init__(self, hessian: SparseMatrix, jacobian: SparseMatrix) -> None: ...
