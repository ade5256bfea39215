from eqtr._kernels.basics.common cimport index_t

cdef enum:
    PANEL = 32  # pivots gathered before the rest of the front is updated
    WIDE = 24  # from this many rows on, BLAS beats plain loops

ctypedef void (*gemm_t)(char *, char *, int *, int *, int *, double *, double *, int *, double *,
                        int *, double *, double *, int *) noexcept nogil
ctypedef void (*gemv_t)(char *, int *, int *, double *, double *, int *, double *, int *,
                        double *, double *, int *) noexcept nogil


cdef struct Front:
    index_t size, candidates  # rows in all, and the leading ones that are fully summed
    index_t done, pending  # pivots taken, and those whose update is still to be made
    double *matrix  # the lower triangle by columns; L takes the place of eliminated columns
    double *panel  # L D for the pending pivots, and room for two columns on trial
    index_t *rows
    double *inverse  # of D: its diagonal, and the entry below it within a 2x2 pivot
    double *coupling
    index_t negative, zero
    double work  # since the last look for Ctrl-C
    gemm_t gemm  # both NULL until a front is worth loading BLAS for
    gemv_t gemv


cdef int eliminate(Front *front, double threshold, index_t may_delay) except -1 nogil
