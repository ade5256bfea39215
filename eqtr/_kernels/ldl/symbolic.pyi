from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Indices

class Analysis:
    size: int
    variables: int
    fronts: int
    widest: int
    operations: float
    factor_entries: float
    hessian: SparseMatrix
    jacobian: SparseMatrix
    def __init__(
        self,
        hessian: SparseMatrix,
        jacobian: SparseMatrix,
        node_of: Indices,
        tree: tuple[Indices, Indices, Indices, Indices],
    ) -> None: ...
    def fits(self, hessian: SparseMatrix, jacobian: SparseMatrix) -> bool: ...

def node_edges(
    hessian: SparseMatrix, jacobian: SparseMatrix, node_of: Indices
) -> tuple[Indices, Indices]: ...
