"""The assembly tree of a KKT matrix [H J'; J D], and where each of its entries goes."""

import numpy as np

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class Analysis:
    """All that depends on the pattern alone. It never changes, so factorisations can share it.

    The ordering is of nodes, each a variable, a constraint or a pair: `node_of` gives each row's
    node, and `tree` is what `ordering.supernodes` made of their graph.
    """

    def __init__(self, SparseMatrix hessian not None, SparseMatrix jacobian not None,
                 const index_t[::1] node_of, tree):
        self.hessian, self.jacobian = hessian, jacobian
        self.variables, self.size = jacobian.columns, jacobian.columns + jacobian.rows
        require_length(hessian.rows, self.variables)
        require_length(hessian.columns, self.variables)
        require_length(node_of.shape[0], self.size)
        position = expand_tree(self, node_of, tree[0], tree[1], tree[2], tree[3])
        place_entries(self, position)

    def fits(self, SparseMatrix hessian, SparseMatrix jacobian):
        return self.hessian.same_pattern(hessian) and self.jacobian.same_pattern(jacobian)


cdef index_t[::1] expand_tree(
    Analysis self, const index_t[::1] node_of, const index_t[::1] node_order,
    const index_t[::1] first_node, const index_t[::1] row_start, const index_t[::1] rows,
):
    """Turn the tree of nodes into a tree of rows, and return each row's position."""
    cdef index_t nodes = node_order.shape[0], front, i, k, node, count = 0, pivots, width
    cdef index_t[::1] rank = np.empty(nodes, np.intp), start = np.zeros(nodes + 1, np.intp)
    cdef index_t[::1] position = np.empty(self.size, np.intp), front_of = np.empty(nodes, np.intp)
    for i in range(nodes):
        rank[node_order[i]] = i
    for i in range(self.size):
        node = rank[node_of[i]]
        position[i] = start[node + 1]
        start[node + 1] += 1
    for i in range(nodes):
        start[i + 1] += start[i]
    self.order = np.empty(self.size, np.intp)
    for i in range(self.size):
        position[i] += start[rank[node_of[i]]]
        self.order[position[i]] = i

    self.fronts = first_node.shape[0] - 1
    self.first_pivot = np.full(self.fronts + 1, self.size, np.intp)
    self.border_start = np.zeros(self.fronts + 1, np.intp)
    self.parent = np.full(self.fronts, -1, np.intp)
    for front in range(self.fronts):
        self.first_pivot[front] = start[first_node[front]]
        for node in range(first_node[front], first_node[front + 1]):
            front_of[node] = front
        for k in range(row_start[front] + first_node[front + 1] - first_node[front],
                       row_start[front + 1]):
            count += start[rows[k] + 1] - start[rows[k]]
        self.border_start[front + 1] = count
    self.border = np.empty(count + 1, np.intp)
    count = 0
    for front in range(self.fronts):
        for k in range(row_start[front] + first_node[front + 1] - first_node[front],
                       row_start[front + 1]):
            if self.parent[front] < 0:
                self.parent[front] = front_of[rows[k]]
            for i in range(start[rows[k]], start[rows[k] + 1]):
                self.border[count] = i
                count += 1
        pivots = self.first_pivot[front + 1] - self.first_pivot[front]
        width = pivots + count - self.border_start[front]
        self.widest = max(self.widest, width)
        for i in range(width - pivots, width):
            self.factor_entries += i
            self.operations += <double>i * i
    return position


cdef int place_entries(Analysis self, const index_t[::1] position) except -1:
    """Sort the off-diagonal entries into columns: a pass to count, then a pass to fill."""
    cdef index_t[::1] cursor = np.zeros(self.size + 2, np.intp)
    cdef index_t i, k, row, column, slot, row_offset, source_offset
    cdef SparseMatrix block
    self.diagonal_source = np.full(self.size, -1, np.intp)
    cdef bint filling
    for filling in (False, True):
        row_offset = source_offset = 0
        for block in (self.hessian, self.jacobian):
            for i in range(block.rows):
                row = position[row_offset + i]
                for k in range(block.row_start[i], block.row_start[i + 1]):
                    column = position[block.column_of[k]]
                    if row == column:
                        self.diagonal_source[row] = k
                    elif not filling:
                        cursor[min(row, column) + 2] += 1
                    else:
                        slot = cursor[min(row, column) + 1]
                        cursor[min(row, column) + 1] += 1
                        self.entry_row[slot] = max(row, column)
                        self.entry_source[slot] = source_offset + k
            row_offset, source_offset = block.rows, block.column_of.shape[0]
        if not filling:
            for i in range(self.size + 1):
                cursor[i + 1] += cursor[i]
            self.entry_row = np.empty(cursor[self.size + 1] + 1, np.intp)
            self.entry_source = np.empty(cursor[self.size + 1] + 1, np.intp)
    self.column_start = cursor
    return 0


def node_edges(SparseMatrix hessian not None, SparseMatrix jacobian not None,
               const index_t[::1] node_of):
    """The entries of the KKT matrix as (higher node, lower node), without the diagonal."""
    cdef index_t i, k, row, column, count = 0, offset = 0
    cdef SparseMatrix block
    require_length(hessian.rows, jacobian.columns)
    require_length(hessian.columns, jacobian.columns)
    require_length(node_of.shape[0], jacobian.columns + jacobian.rows)
    edges = np.empty((2, hessian.column_of.shape[0] + jacobian.column_of.shape[0]), np.intp)
    cdef index_t[:, ::1] out = edges
    for block in (hessian, jacobian):
        for i in range(block.rows):
            row = node_of[offset + i]
            for k in range(block.row_start[i], block.row_start[i + 1]):
                column = node_of[block.column_of[k]]
                if row != column:
                    out[0, count], out[1, count] = max(row, column), min(row, column)
                    count += 1
        offset = block.rows
    return edges[0, :count], edges[1, :count]
