from eqtr._kernels.basics.common cimport index_t


cdef extern from "reductions.h" nogil:
    double largest_magnitude(const double *values, index_t count)
    double magnitude_sum(const double *values, index_t count)
