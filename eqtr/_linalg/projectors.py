"""The projector's back ends, and the choice between them."""

from functools import partial

from eqtr._interruptible import run_interruptibly
from eqtr._kernels.projector import NormalFactor, Projector
from eqtr._kernels.qr import lower_factor
from eqtr._kernels.sparse import SparseMatrix
from eqtr._kernels.triangular import TriangularFactor
from eqtr._linalg.column_split import ColumnSplit, plan_split

QR_SHIFT = 1e-22
LONG_FACTORIZATION = 2e7


class QRProjector(Projector):
    """SuiteSparseQR of the sparse columns. Only R is kept: applying Q costs more than refining."""

    def analyze(self, pattern: SparseMatrix) -> None:
        plan = plan_split(pattern)
        self._split = ColumnSplit(pattern, plan)
        self._long = plan.operations + 200 * pattern.values.size > LONG_FACTORIZATION

    def factorize(self, matrix: SparseMatrix, boost: float) -> NormalFactor:
        shift, split = boost * QR_SHIFT, self._split
        call = partial(lower_factor, split.sparse_part(matrix, shift**0.5))
        triangle = run_interruptibly(call) if self._long else call()
        return TriangularFactor(matrix, shift, triangle, split.order, split.dense_part(matrix))


def make_projector(name: str = "auto") -> Projector:
    return QRProjector()
