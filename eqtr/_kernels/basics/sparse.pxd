from eqtr._kernels.basics.common cimport index_t


cdef class SparseMatrix:
    cdef readonly index_t rows, columns
    cdef readonly object indptr, indices, values  # NumPy arrays, for Python
    cdef const index_t[::1] row_start, column_of  # the same three, for kernels
    cdef const double[::1] entries

    cdef void multiply(self, const double[::1] vector, double[::1] out) noexcept nogil
    cdef void multiply_transposed(self, const double[::1] vector, double[::1] out) noexcept nogil
    cdef void add_symmetric_product(self, const double[::1] vector, double[::1] out) noexcept nogil
