"""The fronts of a KKT matrix [H J'; J D], and where each of its entries and updates goes."""

cimport cython
from libc.stdint cimport INT32_MAX, int32_t, int64_t

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport Arena
from eqtr._kernels.basics.sparse cimport SparseMatrix
from eqtr._kernels.ldl.factors cimport THIN_BORDER, Pattern, Run, Shape, trapezoid
from eqtr._kernels.ldl.tree cimport Tree

cdef index_t RUN = sizeof(Run) // sizeof(int32_t)
cdef index_t TINY = 16  # rows; as one front they have the widest choice of pivots, at no real cost


cdef class Analysis:
    """All that depends on the pattern alone. It never changes, so factorisations can share it.

    Offsets take 64 bits if they need them, or if `wide` says so.
    """

    def __init__(self, Tree tree not None, bint wide=False):
        self.hessian, self.jacobian = tree.hessian.zeroed(), tree.jacobian.zeroed()
        self.arena = Arena()
        self.variables, self.size = tree.jacobian.columns, tree.size
        self.layout.hessian, self.layout.jacobian = view(self.hessian), view(self.jacobian)
        cdef Builder builder = Builder()
        builder.arena = Arena()
        builder.form_fronts(self, tree)
        builder.measure(self)
        self.layout.wide = wide or self.layout.panel_entries > INT32_MAX
        builder.fill_borders(self, tree)
        builder.place_entries(self)
        builder.place_updates(self)

    cpdef bint fits(self, SparseMatrix hessian, SparseMatrix jacobian) except -1:
        return self.hessian.same_pattern(hessian) and self.jacobian.same_pattern(jacobian)


cdef Pattern view(SparseMatrix matrix):
    return Pattern(matrix.rows, matrix.row_start, matrix.column_of)


cdef inline double cost(double pivots, double border) noexcept:
    """About the cycles that a front takes in a factorisation and its solves."""
    cdef double entries = pivots * (border + pivots / 2), updates = border * (border + 1) / 2
    if pivots <= 2 and border <= THIN_BORDER:
        return 15 + 2 * entries + updates
    cdef double products = pivots * (updates + entries / 2)
    return 300 + 60 * pivots + 3 * border + updates + entries + products / 10


@cython.final
cdef class Builder:
    """What is needed only while an analysis is made. Rows are numbered by their position."""

    cdef Shape *shapes
    cdef Arena arena
    cdef int32_t *front_of_node
    cdef int32_t *front_of
    cdef int32_t *order
    cdef int32_t *first
    cdef int32_t *position
    cdef int32_t *borders
    cdef index_t *border_start
    cdef index_t *panel_start

    cdef int form_fronts(self, Analysis analysis, Tree tree) except -1:
        """Merge a node into its parent wherever one front costs less than two."""
        cdef index_t i, node, parent, front, fronts = 0
        cdef int32_t *pivots = self.arena.narrow(tree.nodes)
        cdef int32_t *front_of_node = self.arena.narrow(tree.nodes)
        for node in range(tree.nodes):
            pivots[node] = tree.first_row[node + 1] - tree.first_row[node]
        for node in range(tree.nodes):
            parent = tree.parent[node]
            if parent >= 0 and (tree.size <= TINY or (
                cost(pivots[node] + pivots[parent], tree.border[parent])
                <= cost(pivots[node], tree.border[node]) + cost(pivots[parent], tree.border[parent])
            )):
                pivots[parent] += pivots[node]
                front_of_node[node] = -1
            else:
                front_of_node[node] = fronts
                fronts += 1
        analysis.layout.shapes = self.shapes = <Shape *>analysis.arena.narrow(
            (fronts + 1) * (sizeof(Shape) // sizeof(int32_t)))
        analysis.layout.fronts = analysis.fronts = fronts
        for node in range(tree.nodes - 1, -1, -1):
            parent = tree.parent[node]
            front = front_of_node[parent] if parent >= 0 else -1
            if front_of_node[node] < 0:
                front_of_node[node] = front
            else:
                self.shapes[front_of_node[node]] = Shape(pivots[node], tree.border[node], front, 0)

        self.front_of_node, self.first = front_of_node, self.arena.narrow_filled(fronts + 2, 0)
        for front in range(fronts):
            self.first[front + 2] = self.first[front + 1] + self.shapes[front].pivots
        self.order, self.front_of = self.arena.narrow(tree.size), self.arena.narrow(tree.size)
        analysis.layout.position = self.position = analysis.arena.narrow(tree.size + 1)
        for node in range(tree.nodes):
            front = front_of_node[node]
            for i in range(tree.first_row[node], tree.first_row[node + 1]):
                self.position[tree.rows[i]] = self.first[front + 1]
                self.order[self.first[front + 1]] = tree.rows[i]
                self.front_of[self.first[front + 1]] = front
                self.first[front + 1] += 1
        return 0

    cdef int measure(self, Analysis analysis) except -1:
        cdef index_t i, front, height
        cdef Shape shape
        self.border_start = self.arena.wide_zeros(analysis.fronts + 2)
        self.panel_start = self.arena.wide_zeros(analysis.fronts + 2)
        for front in range(analysis.fronts):
            shape = self.shapes[front]
            height = shape.pivots + shape.border
            # One place late, since `fill_borders` moves each start to its front's end.
            self.border_start[front + 2] = self.border_start[front + 1] + shape.border
            self.panel_start[front + 1] = self.panel_start[front] + trapezoid(height, shape.pivots)
            analysis.widest = max(analysis.widest, height)
            for i in range(shape.border, height):
                analysis.operations += <double>i * i
        analysis.layout.panel_entries = self.panel_start[analysis.fronts]
        analysis.factor_entries = analysis.layout.panel_entries - analysis.size
        return 0

    cdef int fill_borders(self, Analysis analysis, Tree tree) except -1:
        """Follow each row's paths in turn, which leaves every border sorted.

        The rows eliminated so far can have one negative pivot for each constraint that is among
        them or has an entry in them. Any more prove a negative curvature on the null space.
        """
        cdef index_t i, k, row, front, earliest
        cdef int32_t *seen = self.arena.narrow(analysis.fronts)
        analysis.layout.borders = self.borders = analysis.arena.narrow(
            self.border_start[analysis.fronts + 1] + 1)
        for i in range(analysis.size):
            row, earliest = self.order[i], self.front_of[i]
            seen[earliest] = i
            for k in range(tree.start[row], tree.start[row + 1]):
                front = self.front_of_node[tree.earlier[k]]
                earliest = min(earliest, front)
                while seen[front] != i:
                    seen[front] = self.borders[self.border_start[front + 1]] = i
                    self.border_start[front + 1] += 1
                    front = self.shapes[front].parent
            self.shapes[earliest].most_negative += row >= analysis.variables
        for front in range(1, analysis.fronts):
            self.shapes[front].most_negative += self.shapes[front - 1].most_negative
        return 0

    cdef inline index_t place(self, index_t front, index_t row) noexcept:
        """The index within a front of a row that it is known to have."""
        if row < self.first[front + 1]:
            return row - self.first[front]
        cdef const int32_t *border = &self.borders[self.border_start[front]]
        cdef index_t half, low = 0, count = self.shapes[front].border
        while count > 1:
            half = count >> 1
            low += half if border[low + half] <= row else 0
            count -= half
        return self.shapes[front].pivots + low

    cdef inline void find_places(self, index_t front, const int32_t *rows, index_t count,
                                 int32_t *places) noexcept:
        """The same for increasing rows, each of which mostly comes right after the last."""
        cdef const int32_t *border = &self.borders[self.border_start[front]]
        cdef index_t i, guess = 0, pivots = self.shapes[front].pivots
        for i in range(count):
            if rows[i] < self.first[front + 1]:
                places[i] = rows[i] - self.first[front]
                continue
            if border[guess] != rows[i]:
                guess = self.place(front, rows[i]) - pivots
            places[i], guess = pivots + guess, guess + 1

    cdef inline index_t column_offset(self, index_t column) noexcept:
        """Add a row's place in the column's front, to get their entry's offset in the panels."""
        cdef index_t front = self.front_of[column], j = column - self.first[front]
        return self.panel_start[front] - j + trapezoid(
            self.shapes[front].pivots + self.shapes[front].border, j)

    cdef int place_entries(self, Analysis analysis) except -1:
        cdef index_t i, k, row, column, offset = 0
        cdef index_t count = analysis.hessian.count + analysis.jacobian.count
        cdef bint wide = analysis.layout.wide
        cdef SparseMatrix block
        cdef void *slots = analysis.arena.narrow((count + analysis.size + 1) << wide)
        analysis.layout.slots = slots
        count = 0
        for block in (analysis.hessian, analysis.jacobian):
            for i in range(block.rows):
                for k in range(block.row_start[i], block.row_start[i + 1]):
                    row = self.position[offset + i]
                    column = self.position[block.column_of[k]]
                    row, column = max(row, column), min(row, column)
                    store(slots, wide, count + k,
                          self.column_offset(column) + self.place(self.front_of[column], row))
            offset, count = block.rows, count + block.count
        for i in range(analysis.size):
            row = self.position[i]
            store(slots, wide, count + i,
                  self.column_offset(row) + row - self.first[self.front_of[row]])
        return 0

    cdef int place_updates(self, Analysis analysis) except -1:
        """The targets, in the two forms that factors.h describes."""
        cdef index_t i, j, front, border, later, offset, count = 0
        cdef index_t thin = -1 if analysis.layout.wide else THIN_BORDER
        cdef const int32_t *rows
        cdef Run *run = NULL
        cdef int32_t *places = self.arena.narrow(analysis.widest)
        for front in range(analysis.fronts):
            border, rows = self.shapes[front].border, &self.borders[self.border_start[front]]
            if border <= thin:
                count += border * (border + 1) // 2
                continue
            for j in range(border):
                if j == 0 or self.front_of[rows[j]] != self.front_of[rows[j - 1]]:
                    count += RUN + border - j
        cdef int32_t *out = analysis.arena.narrow(count + 1)
        analysis.layout.targets = out
        for front in range(analysis.fronts):
            border, rows = self.shapes[front].border, &self.borders[self.border_start[front]]
            for j in range(border):
                later = self.front_of[rows[j]]
                if border <= thin:
                    offset = self.column_offset(rows[j]) - self.panel_start[front]
                elif j and later == self.front_of[rows[j - 1]]:
                    run.columns += 1
                    continue
                else:
                    run, out, offset = <Run *>out, out + RUN, 0
                    run.panel, run.columns = self.panel_start[later], 1
                    run.height = self.shapes[later].pivots + self.shapes[later].border
                if j == 0 or later != self.front_of[rows[j - 1]]:
                    self.find_places(later, rows + j, border - j, &places[j])
                for i in range(j, border):
                    out[i - j] = offset + places[i]
                out += border - j
        return 0


cdef inline void store(void *slots, bint wide, index_t index, index_t offset) noexcept:
    if wide:
        (<int64_t *>slots)[index] = offset
    else:
        (<int32_t *>slots)[index] = offset
