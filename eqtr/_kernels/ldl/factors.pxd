from libc.stdint cimport int32_t, int64_t

from eqtr._kernels.basics.common cimport index_t


cdef extern from "factors.h" nogil:
    enum:
        MARGIN, MOST_THREADS, THIN_BORDER, INDEFINITE, NO_MEMORY

    ctypedef struct Shape:
        int32_t pivots, border, parent, most_negative

    ctypedef struct Run:
        int64_t panel
        int32_t height, columns

    ctypedef struct Pattern:
        index_t rows
        const index_t *start
        const int32_t *column

    ctypedef struct Layout:
        Pattern hessian, jacobian
        index_t fronts, panel_entries
        const Shape *shapes
        const int32_t *position
        const int32_t *borders
        const int32_t *targets
        bint wide
        const void *slots

    ctypedef struct Buffer:
        void *data

    ctypedef struct Factors:
        Layout layout
        double *scale
        double *entries
        double *panels
        unsigned char *searched
        int32_t *waiting
        Buffer blocks, rows, spill, dense, targets
        double *permuted
        double *residual
        double *solution
        double threshold, least_column
        index_t negative, zero, delayed, late_fronts, spilled
        int threads
        size_t refused
        int (*check_interrupt)() except -1 nogil

    ctypedef struct Loops:
        bint (*equilibrate)(Factors *, const double *, const double *,
                            const double *) noexcept nogil
        int (*decompose)(Factors *, bint) except -1 nogil
        void (*substitute)(const Factors *) noexcept nogil
        double (*log_determinant)(const Factors *) noexcept nogil
        double (*residual)(const Factors *, const double *, const double *) noexcept nogil

    const Loops *choose_loops(int lanes)
    int32_t number_pivots(const Factors *factors, int32_t *pivot_at)
    index_t trapezoid(index_t height, index_t columns)
