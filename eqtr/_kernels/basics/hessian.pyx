"""One form for every symmetric model matrix: exact, quasi-Newton, matrix-free, or a sum."""

import numpy as np

from eqtr._kernels.basics.common cimport index_t, inner_product, require_length
from eqtr._kernels.basics.span cimport copy_of, data_of, empty, entries, entries_or_null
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
        self.on_diagonal = entries_or_null(diagonal, size)
        if basis is not None:
            self.basis_view, self.weights_view = basis, weights
            require_length(self.basis_view.shape[1], size)
            require_length(len(weights), self.basis_view.shape[0])

    cdef int multiply(self, const double *vector, double *out) except -1 nogil:
        cdef index_t i, k
        cdef double amount
        cdef const double *more
        for i in range(self.size):
            out[i] = self.on_diagonal[i] * vector[i] if self.on_diagonal else 0
        if self.lower is not None:
            self.lower.add_symmetric_product(vector, out)
        if self.basis is not None and self.size:
            for k in range(self.basis_view.shape[0]):
                amount = inner_product(&self.basis_view[k, 0], vector, self.size)
                amount *= self.weights_view[k]
                for i in range(self.size):
                    out[i] += amount * self.basis_view[k, i]
        if self.product is not None:
            with gil:
                rest = np.ascontiguousarray(self.product(copy_of(vector, self.size)), float)
                more = entries(rest, self.size)
                for i in range(self.size):
                    out[i] += more[i]
        return 0

    cpdef dot(self, vector):
        result = empty(self.size)
        self.multiply(entries(vector, self.size), <double *>data_of(result))
        return result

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
