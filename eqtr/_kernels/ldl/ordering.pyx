"""SuiteSparse's minimum-degree ordering of a graph's nodes."""

from libc.stdint cimport INT32_MAX, int32_t
from libc.string cimport memcpy

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport Arena, data_of, empty_narrow
from eqtr._kernels.ldl.graph cimport Graph


cdef extern from "amd.h" nogil:
    void amd_2(int32_t nodes, int32_t *start, int32_t *neighbours, int32_t *lengths,
               int32_t capacity, int32_t used, int32_t *, int32_t *, int32_t *order, int32_t *,
               int32_t *, int32_t *, int32_t *, double *control, double *info)


def minimum_degree(Graph graph not None):
    """AMD's own core, since the graph is already in the form that its wrappers would make.

    None if 32 bits cannot index its workspace.
    """
    cdef index_t i, nodes = graph.nodes, used = 2 * graph.edges
    cdef index_t capacity = used + used // 5 + 2 * nodes  # with room to spare it compacts less
    if capacity >= INT32_MAX:
        return None
    order = empty_narrow(nodes)
    if nodes == 0:
        return order
    cdef Arena arena = Arena()
    cdef int32_t *out = <int32_t *>data_of(order)
    cdef int32_t *neighbours = arena.narrow(capacity)
    cdef int32_t *work = arena.narrow(8 * nodes)
    with nogil:
        memcpy(neighbours, graph.neighbours, used * sizeof(int32_t))
        for i in range(nodes):
            work[i], work[nodes + i] = graph.start[i], graph.start[i + 1] - graph.start[i]
        amd_2(nodes, work, neighbours, work + nodes, capacity, used, work + 2 * nodes,
              work + 3 * nodes, out, work + 4 * nodes, work + 5 * nodes, work + 6 * nodes,
              work + 7 * nodes, NULL, NULL)
    return order
