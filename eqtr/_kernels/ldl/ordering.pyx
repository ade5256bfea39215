"""Fill-reducing orderings and supernodes from CHOLMOD, and the pairing that precedes them."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef extern from "cholmod.h" nogil:
    enum:
        CHOLMOD_AMD, CHOLMOD_NESDIS, CHOLMOD_SUPERNODAL, CHOLMOD_LONG, CHOLMOD_PATTERN
        CHOLMOD_DOUBLE, CHOLMOD_OUT_OF_MEMORY, CHOLMOD_TOO_LARGE

    struct cholmod_method_struct:
        int ordering

    ctypedef struct cholmod_common:
        int nmethods, supernodal, status, useGPU
        int print_level "print"
        size_t nrelax[3]
        double metis_memory
        cholmod_method_struct method[10]

    ctypedef struct cholmod_sparse:
        size_t nrow, ncol, nzmax
        void *p
        void *i
        int stype, itype, xtype, dtype, sorted, packed

    ctypedef struct cholmod_factor:
        size_t nsuper
        void *Perm
        void *first "super"
        void *pi
        void *s

    int cholmod_l_start(cholmod_common *)
    int cholmod_l_finish(cholmod_common *)
    cholmod_factor *cholmod_l_analyze(cholmod_sparse *, cholmod_common *)
    int cholmod_l_free_factor(cholmod_factor **, cholmod_common *)


cdef object copied(void *source, index_t count):
    array = np.empty(count, np.intp)
    cdef index_t[::1] view = array
    if count:
        memcpy(&view[0], source, count * sizeof(index_t))
    return array


def supernodes(SparseMatrix graph not None, bint dissect):
    """Order a graph, given as a lower triangle, by minimum degree or nested dissection.

    Returns the order, each supernode's first node, and the supernodes' rows with their starts,
    in postorder; or None if this CHOLMOD has no nested dissection.
    """
    cdef cholmod_common common
    cdef cholmod_sparse matrix
    cdef cholmod_factor *factor = NULL
    cdef index_t spare = 0
    if graph.rows != graph.columns or graph.rows == 0:
        raise ValueError("the graph must be square and not empty")
    memset(&matrix, 0, sizeof(matrix))
    matrix.nrow = matrix.ncol = graph.rows
    matrix.nzmax = graph.column_of.shape[0]
    matrix.p = <void *>&graph.row_start[0]
    matrix.i = <void *>&graph.column_of[0] if matrix.nzmax else <void *>&spare
    matrix.stype = matrix.sorted = matrix.packed = 1
    matrix.itype, matrix.xtype, matrix.dtype = CHOLMOD_LONG, CHOLMOD_PATTERN, CHOLMOD_DOUBLE
    cholmod_l_start(&common)
    try:
        common.print_level = common.useGPU = 0
        common.nmethods = 1
        # METIS's own ordering takes over SIGTERM and SIGABRT for the whole process, and crashes on
        # either. CHOLMOD's dissection asks it only for separators, which touches no handler.
        common.method[0].ordering = CHOLMOD_NESDIS if dissect else CHOLMOD_AMD
        common.metis_memory = 2  # METIS aborts when out of memory, so CHOLMOD asks first
        common.supernodal = CHOLMOD_SUPERNODAL
        with nogil:
            factor = cholmod_l_analyze(&matrix, &common)
        if factor == NULL:
            if dissect:
                return None
            if common.status in (CHOLMOD_OUT_OF_MEMORY, CHOLMOD_TOO_LARGE):
                raise MemoryError("not enough memory to order the KKT matrix")
            raise RuntimeError(f"CHOLMOD's analysis failed with status {common.status}")
        row_start = copied(factor.pi, factor.nsuper + 1)
        return (copied(factor.Perm, graph.rows), copied(factor.first, factor.nsuper + 1),
                row_start, copied(factor.s, row_start[factor.nsuper]))
    finally:
        cholmod_l_free_factor(&factor, &common)
        cholmod_l_finish(&common)


cdef int pair_constraints(
    SparseMatrix jacobian, const index_t[::1] degree, index_t[::1] partner
) except -1:
    """Give each constraint a variable to be eliminated with, or -1.

    A constraint's diagonal is zero, so alone it would be delayed from front to front. Greed
    is enough here: pivoting makes up for a poor or missing partner.
    """
    cdef index_t i, j, k, best
    cdef double score, best_score, floor
    cdef double dense = 16 + 5 * sqrt(<double>(jacobian.rows + jacobian.columns))
    cdef unsigned char[::1] taken = np.zeros(jacobian.columns, np.uint8)
    for i in range(jacobian.rows):
        partner[i] = -1
        if jacobian.row_start[i + 1] - jacobian.row_start[i] > dense:
            continue
        floor, best, best_score = 1e-300, -1, 0
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            floor = max(floor, 0.1 * fabs(jacobian.entries[k]))
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            j = jacobian.column_of[k]
            if taken[j] or degree[j] > dense:
                continue
            # A variable that meets nothing else, such as a slack, costs no fill.
            score = 1e300 if degree[j] <= 1 else (floor + fabs(jacobian.entries[k])) / degree[j]
            if score > best_score:
                best, best_score = j, score
        if best >= 0:
            partner[i], taken[best] = best, True
    return 0


def paired_nodes(SparseMatrix hessian not None, SparseMatrix jacobian not None):
    """Each KKT row's node in the graph to be ordered, and the number of nodes."""
    cdef index_t i, j, k, n = jacobian.columns, nodes = n
    require_length(hessian.rows, n)
    require_length(hessian.columns, n)
    cdef index_t[::1] degree = np.zeros(n, np.intp)
    for k in range(jacobian.column_of.shape[0]):
        degree[jacobian.column_of[k]] += 1
    for i in range(n):
        for k in range(hessian.row_start[i], hessian.row_start[i + 1]):
            j = hessian.column_of[k]
            if j != i:
                degree[i] += 1
                degree[j] += 1
    result = np.arange(n + jacobian.rows, dtype=np.intp)
    cdef index_t[::1] node_of = result
    pair_constraints(jacobian, degree, node_of[n:])
    for i in range(n, n + jacobian.rows):
        if node_of[i] < 0:
            node_of[i] = nodes
            nodes += 1
    return result, nodes
