"""The graph of a KKT matrix that is ordered. A node is a variable, a constraint, or one of each."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport INT32_MAX, int32_t

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.span cimport Arena
from eqtr._kernels.basics.sparse cimport SparseMatrix

cdef double FAINT = 0.03  # of a tenth of the row's largest entry


cdef class Graph:
    """Of [H J'; J 0], from the lower triangle of H. Each edge is listed at both of its ends."""

    def __init__(self, SparseMatrix hessian not None, SparseMatrix jacobian not None):
        require_length(hessian.rows, jacobian.columns)
        require_length(hessian.columns, jacobian.columns)
        if jacobian.rows + jacobian.columns >= INT32_MAX - 2:
            raise MemoryError("a KKT matrix of over two billion rows cannot be factorised")
        self.hessian, self.jacobian, self.arena = hessian, jacobian, Arena()
        self.pair_rows()
        self.connect()

    cdef int pair_rows(self) except -1:
        cdef SparseMatrix hessian = self.hessian, jacobian = self.jacobian
        cdef index_t i, j, k, n = jacobian.columns
        cdef Arena work = Arena()
        cdef int32_t *degree = work.narrow_filled(n, 0)
        for k in range(jacobian.count):
            degree[jacobian.column_of[k]] += 1
        for i in range(n):
            for k in range(hessian.row_start[i], hessian.row_start[i + 1]):
                j = hessian.column_of[k]
                if j > i:
                    raise ValueError(f"row {i} of the Hessian has an entry above the diagonal")
                if j < i:
                    degree[i] += 1
                    degree[j] += 1
        self.node_of, self.nodes = self.arena.narrow(n + jacobian.rows), n
        for i in range(n):
            self.node_of[i] = i
        pair_constraints(jacobian, degree, work.narrow_filled(n, 0), self.node_of + n)
        for i in range(n, n + jacobian.rows):
            if self.node_of[i] < 0:
                self.node_of[i] = self.nodes
                self.nodes += 1
        return 0

    cdef int connect(self) except -1:
        """A pass to count, a pass to fill, and one to drop the repeats."""
        cdef index_t i, k, node, other, offset, filling, first = 0, count = 0
        cdef Arena work = Arena()
        cdef index_t *cursor = self.arena.wide_zeros(self.nodes + 2)
        cdef int32_t *neighbours = NULL
        cdef int32_t *seen = work.narrow_filled(self.nodes, -1)
        cdef SparseMatrix block
        for filling in range(2):
            offset = 0
            for block in (self.hessian, self.jacobian):
                for i in range(block.rows):
                    node = self.node_of[offset + i]
                    for k in range(block.row_start[i], block.row_start[i + 1]):
                        other = block.column_of[k]  # a variable's node has its number
                        if other == node:
                            continue
                        if filling:
                            neighbours[cursor[node + 1]] = other
                            neighbours[cursor[other + 1]] = node
                        cursor[node + 2 - filling] += 1
                        cursor[other + 2 - filling] += 1
                offset = block.rows
            if not filling:
                for i in range(self.nodes):
                    cursor[i + 2] += cursor[i + 1]
                neighbours = self.arena.narrow(cursor[self.nodes + 1] + 1)
        for node in range(self.nodes):
            for k in range(first, cursor[node + 1]):
                other = neighbours[count] = neighbours[k]
                count += seen[other] != node
                seen[other] = node
            first, cursor[node + 1] = cursor[node + 1], count
        self.start, self.neighbours, self.edges = cursor, neighbours, count // 2
        return 0


cdef int pair_constraints(
    SparseMatrix jacobian, const int32_t *degree, int32_t *taken, int32_t *partner
) except -1:
    """Give each constraint a variable to be eliminated with, or -1.

    A constraint's diagonal is zero, so alone it would be delayed from front to front. Greed
    is enough here: pivoting makes up for a poor or missing partner.
    """
    cdef index_t i, j, k, best
    cdef double score, best_score, floor
    cdef bint sound
    cdef double dense = 16 + 5 * sqrt(<double>(jacobian.rows + jacobian.columns))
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
            # But a faint entry, such as a control's over a short time step, is no pivot.
            score = (floor + fabs(jacobian.entries[k])) / max(1, degree[j])
            if degree[j] <= 1:
                sound = jacobian.entries[k] == -1 or fabs(jacobian.entries[k]) >= FAINT * floor
                score = 1e300 if sound else 1e-300
            if score > best_score:
                best, best_score = j, score
        if best >= 0:
            partner[i], taken[best] = best, True
    return 0
