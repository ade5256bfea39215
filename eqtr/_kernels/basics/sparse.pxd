from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport index_t


cdef class SparseMatrix:
    cdef readonly index_t rows, columns, count
    cdef readonly object indptr, indices, values  # NumPy arrays, for Python
    cdef const index_t *row_start  # the same three, for kernels
    cdef const int32_t *column_of
    cdef const double *entries

    cdef void multiply(self, const double *vector, double *out) noexcept nogil
    cdef void add_transposed_product(self, const double *vector, double *out) noexcept nogil
    cdef void multiply_transposed(self, const double *vector, double *out) noexcept nogil
    cdef void add_symmetric_product(self, const double *vector, double *out) noexcept nogil
    cpdef dot(self, vector)
    cpdef transpose_dot(self, vector, start=*)
    cpdef SparseMatrix magnitudes(self)
    cpdef SparseMatrix with_values(self, values)
    cpdef SparseMatrix zeroed(self)
    cpdef SparseMatrix scaled(self, row_scale, column_scale)
    cpdef SparseMatrix with_slacks(self, equality, SparseMatrix like=*)
    cpdef SparseMatrix widened(self, index_t size)
    cpdef bint same_pattern(self, SparseMatrix other) except -1


cdef SparseMatrix unchecked(index_t columns, indptr, indices, values)
cpdef SparseMatrix empty_matrix(index_t rows, index_t columns)
