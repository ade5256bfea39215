from eqtr._kernels.basics.common cimport index_t


cdef class Box:
    cdef readonly index_t size, count
    cdef readonly object index, sign, bound  # gap = sign * (x[index] - bound)
    cdef index_t[::1] variable
    cdef double[::1] side, limit, damping
    cdef const double[::1] lower, upper
