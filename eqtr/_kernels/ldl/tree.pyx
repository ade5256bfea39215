"""The elimination tree of a KKT matrix whose rows are grouped into nodes, and its operations."""

from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport check_interrupt, index_t, require_length
from eqtr._kernels.basics.span cimport Arena
from eqtr._kernels.basics.sparse cimport SparseMatrix
from eqtr._kernels.ldl.graph cimport Graph


cdef class Tree:
    """`order` lists the graph's nodes as they are to be eliminated."""

    def __init__(self, Graph graph not None, const int32_t[::1] order not None):
        cdef index_t i
        require_length(order.shape[0], graph.nodes)
        cdef Arena work = Arena()
        cdef int32_t *rank = work.narrow_filled(graph.nodes, -1)
        for i in range(graph.nodes):
            if not 0 <= order[i] < graph.nodes or rank[order[i]] >= 0:
                raise ValueError("the order must hold each node once")
            rank[order[i]] = i
        self.plant(graph.hessian, graph.jacobian, graph.node_of, rank, graph.nodes)

    cdef int plant(self, SparseMatrix hessian, SparseMatrix jacobian, const int32_t *group_of,
                   const int32_t *rank, index_t nodes) except -1:
        """Row i is in the node rank[group_of[i]]."""
        cdef index_t i
        self.hessian, self.jacobian, self.arena = hessian, jacobian, Arena()
        self.size, self.nodes = jacobian.rows + jacobian.columns, nodes
        self.node_of = self.arena.narrow(self.size)
        for i in range(self.size):
            self.node_of[i] = rank[group_of[i]]
        self.sort_rows()
        self.list_earlier_nodes()
        return self.grow()

    cdef int sort_rows(self) except -1:
        cdef index_t i
        cdef int32_t *cursor = self.arena.narrow_filled(self.nodes + 2, 0)
        self.rows, self.first_row = self.arena.narrow(self.size), cursor
        for i in range(self.size):
            cursor[self.node_of[i] + 2] += 1
        for i in range(self.nodes):
            cursor[i + 2] += cursor[i + 1]
        for i in range(self.size):
            self.rows[cursor[self.node_of[i] + 1]] = i
            cursor[self.node_of[i] + 1] += 1
        return 0

    cdef int list_earlier_nodes(self) except -1:
        """A pass to count, then a pass to fill."""
        cdef index_t i, j, k, row, later, offset, filling
        cdef index_t *cursor = self.arena.wide_zeros(self.size + 2)
        cdef const int32_t *node_of = self.node_of
        cdef int32_t *earlier = NULL
        cdef SparseMatrix block
        for filling in range(2):
            offset = 0
            for block in (self.hessian, self.jacobian):
                for i in range(block.rows):
                    row = offset + i
                    for k in range(block.row_start[i], block.row_start[i + 1]):
                        j = block.column_of[k]
                        if node_of[j] == node_of[row]:
                            continue
                        later = row if node_of[row] > node_of[j] else j
                        if filling:
                            earlier[cursor[later + 1]] = min(node_of[row], node_of[j])
                        cursor[later + 2 - filling] += 1
                offset = block.rows
            if not filling:
                for i in range(self.size):
                    cursor[i + 2] += cursor[i + 1]
                earlier = self.arena.narrow(cursor[self.size + 1])
        self.start, self.earlier = cursor, earlier
        return 0

    cdef int grow(self) except -1:
        """A row of L lies on the tree's paths from that row's entries up to its own node."""
        cdef index_t i, k, row, own, node, height, work = 0
        cdef Arena scratch = Arena()
        cdef int32_t *parent = self.arena.narrow_filled(self.nodes, -1)
        cdef int32_t *border = self.arena.narrow_filled(self.nodes, 0)
        cdef int32_t *seen = scratch.narrow(self.nodes)
        for i in range(self.size):
            row = self.rows[i]
            own = self.node_of[row]
            seen[own] = i
            for k in range(self.start[row], self.start[row + 1]):
                node = self.earlier[k]
                while seen[node] != i:
                    seen[node] = i
                    border[node] += 1
                    if parent[node] < 0:
                        parent[node] = own
                    node = parent[node]
                    work += 1
            if work > 10_000_000:
                work = check_interrupt()
        for node in range(self.nodes):
            height = border[node] + self.first_row[node + 1] - self.first_row[node]
            for i in range(border[node], height):
                self.operations += <double>i * i
        self.parent, self.border = parent, border
        return 0
