from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Indices

def color_columns(by_row: SparseMatrix, by_column: SparseMatrix) -> Indices: ...
