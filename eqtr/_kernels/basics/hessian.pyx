"""One form for every symmetric model matrix: exact, quasi-Newton, matrix-free, or a sum."""

import numpy as np

from eqtr._kernels.basics.common cimport index_t, inner, require_length
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class Hessian:
    """lower + lower' - diag(lower) + diag(diagonal) + basis' diag(weights) basis + product(.)

    Any part may be None. Only `product`, a Python function of one vector, needs the GIL; a
    Hessian that has one cannot be factorised.
    """

    def __init__(self, index_t size, SparseMatrix lower=None, diagonal=None, basis=None,
                 weights=None, product=None):
        self.size, self.lower, self.product = size, lower, product
        self.diagonal, self.basis, self.weights = diagonal, basis, weights
        if lower is not None:
            require_length(lower.rows, size)
            require_length(lower.columns, size)
        if diagonal is not None:
            self.diagonal_view = diagonal
            require_length(self.diagonal_view.shape[0], size)
        if basis is not None:
            self.basis_view, self.weights_view = basis, weights
            require_length(self.basis_view.shape[1], size)
            require_length(len(weights), self.basis_view.shape[0])

    cdef int multiply(self, const double[::1] vector, double[::1] out) except -1 nogil:
        cdef index_t i, k
        cdef double amount
        if self.diagonal is None:
            for i in range(self.size):
                out[i] = 0
        else:
            for i in range(self.size):
                out[i] = self.diagonal_view[i] * vector[i]
        if self.lower is not None:
            self.lower.add_symmetric_product(vector, out)
        if self.basis is not None:
            for k in range(self.basis_view.shape[0]):
                amount = self.weights_view[k] * inner(self.basis_view[k], vector)
                for i in range(self.size):
                    out[i] += amount * self.basis_view[k, i]
        if self.product is not None:
            with gil:
                total = np.asarray(out)
                total += self.product(np.array(vector))
        return 0

    def dot(self, const double[::1] vector):
        require_length(vector.shape[0], self.size)
        out = np.empty(self.size)
        self.multiply(vector, out)
        return out

    def plus_diagonal(self, diagonal):
        if self.diagonal is not None:
            diagonal = self.diagonal + diagonal
        return Hessian(self.size, self.lower, diagonal, self.basis, self.weights, self.product)

    def scaled(self, scale):
        """diag(scale) @ self @ diag(scale)."""
        def product(vector):
            return scale * self.product(scale * vector)

        return Hessian(
            self.size,
            None if self.lower is None else self.lower.scaled(scale, scale),
            None if self.diagonal is None else self.diagonal * scale * scale,
            None if self.basis is None else self.basis * scale,
            self.weights,
            None if self.product is None else product,
        )
