"""SuiteSparse's ordering for S S', and SuiteSparseQR's triangular factor of S'."""

import numpy as np

from libc.string cimport memcpy, memset

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport data_of
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef extern from "SuiteSparseQR_C.h" nogil:
    enum:
        CHOLMOD_LONG, CHOLMOD_REAL, CHOLMOD_DOUBLE, CHOLMOD_SIMPLICIAL
        CHOLMOD_OUT_OF_MEMORY, CHOLMOD_TOO_LARGE, CHOLMOD_AMD
        SPQR_ORDERING_FIXED, SPQR_NO_TOL

    ctypedef struct cholmod_method "struct cholmod_method_struct":
        int ordering

    ctypedef struct cholmod_common:
        int status, nmethods, supernodal
        int verbosity "print"
        double fl, lnz
        cholmod_method method[10]

    ctypedef struct cholmod_sparse:
        size_t nrow, ncol, nzmax
        void *p
        void *i
        void *x
        int itype, xtype, dtype, sorted, packed

    ctypedef struct cholmod_factor:
        void *Perm

    int cholmod_l_start(cholmod_common *)
    int cholmod_l_finish(cholmod_common *)
    int cholmod_l_free_sparse(cholmod_sparse **, cholmod_common *)
    int cholmod_l_free_factor(cholmod_factor **, cholmod_common *)
    cholmod_sparse *cholmod_l_transpose(cholmod_sparse *, int, cholmod_common *)
    cholmod_factor *cholmod_l_analyze(cholmod_sparse *, cholmod_common *)
    index_t SuiteSparseQR_C(
        int ordering, double tolerance, index_t rows_of_r, int, cholmod_sparse *matrix, void *,
        void *, void *, void *, cholmod_sparse **r, void *, void *, void *, void *,
        cholmod_common *)


cdef extern from "qr_blas.h":
    bint hold_blas()
    void release_blas()


cdef int start(cholmod_common *common) except -1:
    if sizeof(index_t) != 8:
        raise NotImplementedError("SuiteSparseQR needs a 64-bit system")
    cholmod_l_start(common)
    common.verbosity = 0
    return 0


cdef int fail(int status) except -1:
    if status in (CHOLMOD_OUT_OF_MEMORY, CHOLMOD_TOO_LARGE):
        raise MemoryError("not enough memory to factor the constraint Jacobian")
    raise RuntimeError(f"SuiteSparse failed with status {status}")


cdef cholmod_sparse transposed_view(SparseMatrix matrix, wide_indices):
    """Compressed rows, read as compressed columns. The caller keeps the indices alive."""
    cdef cholmod_sparse view
    memset(&view, 0, sizeof(view))
    view.nrow, view.ncol, view.nzmax = matrix.columns, matrix.rows, matrix.count
    view.p, view.i = <void *>matrix.row_start, data_of(wide_indices)
    view.x = <void *>matrix.entries
    view.itype, view.xtype, view.dtype = CHOLMOD_LONG, CHOLMOD_REAL, CHOLMOD_DOUBLE
    view.sorted = view.packed = True
    return view


def order_rows(SparseMatrix pattern not None):
    """A postordered row order for S S', and the entries and operations of its Cholesky factor."""
    if pattern.count == 0:
        return np.arange(pattern.rows, dtype=np.intp), float(pattern.rows), float(pattern.rows)
    cdef cholmod_common common
    indices = pattern.indices.astype(np.intp)
    cdef cholmod_sparse view = transposed_view(pattern, indices)
    cdef cholmod_sparse *matrix = NULL
    cdef cholmod_factor *factor = NULL
    order = np.empty(pattern.rows, np.intp)
    cdef index_t[::1] out = order
    start(&common)
    common.nmethods, common.supernodal = 1, CHOLMOD_SIMPLICIAL
    common.method[0].ordering = CHOLMOD_AMD
    try:
        with nogil:
            matrix = cholmod_l_transpose(&view, 0, &common)
            if matrix != NULL:
                factor = cholmod_l_analyze(matrix, &common)
        if factor == NULL:
            fail(common.status)
        memcpy(&out[0], factor.Perm, pattern.rows * sizeof(index_t))
        return order, common.lnz, common.fl
    finally:
        cholmod_l_free_factor(&factor, &common)
        cholmod_l_free_sparse(&matrix, &common)
        cholmod_l_finish(&common)


def lower_factor(SparseMatrix matrix not None):
    """L = R' from matrix' = Q R, with the rows in the order given. They must be independent."""
    if not 0 < matrix.rows <= min(matrix.columns, matrix.count):
        raise ValueError("the rows of the matrix must be independent")
    cdef cholmod_common common
    indices = matrix.indices.astype(np.intp)
    cdef cholmod_sparse view = transposed_view(matrix, indices)
    cdef cholmod_sparse *upper = NULL
    cdef index_t rank, size, rows = matrix.rows
    start(&common)
    if not hold_blas():
        cholmod_l_finish(&common)
        fail(CHOLMOD_OUT_OF_MEMORY)
    try:
        with nogil:
            rank = SuiteSparseQR_C(SPQR_ORDERING_FIXED, SPQR_NO_TOL, rows, 0, &view, NULL, NULL,
                                   NULL, NULL, &upper, NULL, NULL, NULL, NULL, &common)
        if rank < 0 or upper == NULL:
            fail(common.status)
        size = (<index_t *>upper.p)[rows]
        return SparseMatrix(rows, copied(upper.p, rows + 1, np.intp),
                            copied(upper.i, size, np.intp), copied(upper.x, size, float))
    finally:
        release_blas()
        cholmod_l_free_sparse(&upper, &common)
        cholmod_l_finish(&common)


cdef object copied(const void *source, index_t size, dtype):
    """An array of `size` eight-byte items."""
    buffer = np.empty(8 * size, np.uint8)
    cdef unsigned char[::1] out = buffer
    if size:
        memcpy(&out[0], source, 8 * size)
    return buffer.view(dtype)
