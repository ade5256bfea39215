"""The projector behind scikit-sparse: CHOLMOD's Cholesky factor of the normal equations."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.qr.normal_factor import NormalFactor
from eqtr._kernels.qr.projector import Projector
from eqtr._kernels.qr.triangular import TriangularFactor
from eqtr._linalg.column_split import ColumnSplit, plan_split
from eqtr._linalg.squared import factor_with_least_shift


class CholmodProjector(Projector):
    """Dense columns are split off as for QR. The condition number is squared, as for LDL'."""

    def __init__(self) -> None:
        try:
            from sksparse import cholmod
        except ImportError as error:
            raise ImportError(
                'projector="cholmod" needs scikit-sparse: install eqtr\'s "cholmod" extra, '
                'or choose "auto", "qr" or "ldl"'
            ) from error
        self._cholmod = cholmod

    def analyze(self, pattern: SparseMatrix) -> None:
        self._split = ColumnSplit(pattern, plan_split(pattern))
        self._symbolic: Any = None

    def factorize(self, matrix: SparseMatrix, shift: float | None = None) -> NormalFactor:
        return factor_with_least_shift(partial(self._attempt, matrix), shift)

    def _attempt(self, matrix: SparseMatrix, shift: float) -> NormalFactor | None:
        split, cholmod = self._split, self._cholmod
        part = split.sparse_part(matrix, shift**0.5)
        columns = csr_matrix((part.values, part.indices, part.indptr), (part.rows, part.columns))
        columns = columns.tocsc()
        columns.indices = columns.indices.astype(np.int64)
        columns.indptr = columns.indptr.astype(np.int64)
        try:
            if self._symbolic is None:
                self._symbolic = cholmod.analyze_AAt(
                    columns, ordering_method="natural", use_long=True
                )
            factor = self._symbolic.cholesky_AAt(columns)
            lower = factor.LD().tocsr()  # D stands on the diagonal of L
        except cholmod.CholmodNotPositiveDefiniteError:
            return None
        except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError):
            raise MemoryError("not enough memory to factor the constraint Jacobian") from None
        starts, indices = lower.indptr.astype(np.intp), lower.indices.astype(np.intp)
        diagonal = starts[1:] - 1
        pivots = lower.data[diagonal]
        if not (pivots > 0).all():  # the simplicial code accepts negative pivots
            return None
        lower.data[diagonal] = 1
        triangle = SparseMatrix(matrix.rows, starts, indices, lower.data * np.sqrt(pivots)[indices])
        order = split.order[factor.P()]
        dense = split.dense_part(matrix)
        if dense is not None:
            dense = dense[factor.P()]
        return TriangularFactor(matrix, shift, triangle, order, dense)
