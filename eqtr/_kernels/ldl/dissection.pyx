"""CHOLMOD's orderings of a graph's nodes. They stand apart, as that library is slow to load."""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memset

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.ldl.graph cimport Graph


cdef extern from "cholmod.h" nogil:
    enum:
        CHOLMOD_AMD, CHOLMOD_NESDIS, CHOLMOD_SIMPLICIAL, CHOLMOD_LONG, CHOLMOD_PATTERN
        CHOLMOD_DOUBLE, CHOLMOD_OUT_OF_MEMORY, CHOLMOD_TOO_LARGE

    struct cholmod_method_struct:
        int ordering

    ctypedef struct cholmod_common:
        int nmethods, supernodal, status, useGPU
        int print_level "print"
        double metis_memory
        cholmod_method_struct method[10]

    ctypedef struct cholmod_sparse:
        size_t nrow, ncol, nzmax
        void *p
        void *i
        int stype, itype, xtype, dtype, sorted, packed

    ctypedef struct cholmod_factor:
        void *Perm

    int cholmod_l_start(cholmod_common *)
    int cholmod_l_finish(cholmod_common *)
    cholmod_factor *cholmod_l_analyze(cholmod_sparse *, cholmod_common *)
    int cholmod_l_free_factor(cholmod_factor **, cholmod_common *)


def through_cholmod(Graph graph not None, bint dissect):
    """Minimum degree with 64-bit indices, or nested dissection: None if this CHOLMOD has none."""
    cdef cholmod_common common
    cdef cholmod_sparse matrix
    cdef cholmod_factor *factor = NULL
    cdef index_t i, k, count = 0
    order = np.empty(graph.nodes, np.int32)
    if graph.nodes == 0:
        return order
    cdef int32_t[::1] out = order
    cdef index_t[::1] start = np.zeros(graph.nodes + 1, np.intp)
    cdef index_t[::1] earlier = np.empty(graph.edges + 1, np.intp)
    for i in range(graph.nodes):
        for k in range(graph.start[i], graph.start[i + 1]):
            earlier[count] = graph.neighbours[k]
            count += graph.neighbours[k] < i
        start[i + 1] = count
    memset(&matrix, 0, sizeof(matrix))
    matrix.nrow = matrix.ncol = graph.nodes
    matrix.nzmax, matrix.p, matrix.i = graph.edges + 1, &start[0], &earlier[0]
    matrix.stype = matrix.packed = 1
    matrix.itype, matrix.xtype, matrix.dtype = CHOLMOD_LONG, CHOLMOD_PATTERN, CHOLMOD_DOUBLE
    cholmod_l_start(&common)
    try:
        common.print_level = common.useGPU = 0
        common.nmethods = 1
        # METIS's own ordering takes over SIGTERM and SIGABRT for the whole process, and crashes on
        # either. CHOLMOD's dissection asks it only for separators, which touches no handler.
        common.method[0].ordering = CHOLMOD_NESDIS if dissect else CHOLMOD_AMD
        common.metis_memory = 2  # METIS aborts when out of memory, so CHOLMOD asks first
        common.supernodal = CHOLMOD_SIMPLICIAL
        with nogil:
            factor = cholmod_l_analyze(&matrix, &common)
        if factor == NULL:
            if dissect:
                return None
            if common.status in (CHOLMOD_OUT_OF_MEMORY, CHOLMOD_TOO_LARGE):
                raise MemoryError("not enough memory to order the KKT matrix")
            raise RuntimeError(f"CHOLMOD's analysis failed with status {common.status}")
        for i in range(graph.nodes):
            out[i] = (<index_t *>factor.Perm)[i]
        return order
    finally:
        cholmod_l_free_factor(&factor, &common)
        cholmod_l_finish(&common)
