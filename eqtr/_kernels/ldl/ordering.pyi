from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Indices

def supernodes(
    graph: SparseMatrix, dissect: bool
) -> tuple[Indices, Indices, Indices, Indices] | None: ...
def paired_nodes(hessian: SparseMatrix, jacobian: SparseMatrix) -> tuple[Indices, int]: ...
