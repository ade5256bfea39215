from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef int spread_sizes(SparseMatrix jacobian, const double *distances, const double *caps,
                      double *sizes) except -1
