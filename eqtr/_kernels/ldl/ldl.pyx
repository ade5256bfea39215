"""Multifrontal LDL' of a KKT matrix, with its inertia and refined solves (Duff and Reid 1983)."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memset

from eqtr._kernels.basics.common cimport check_interrupt, index_t, require_length
from eqtr._kernels.ldl.front cimport PANEL, eliminate, gemm_t, gemv_t
from eqtr._kernels.ldl.symbolic cimport Analysis

cdef double FIRST_THRESHOLD = 1e-8  # delays almost nothing; every solve is checked
cdef double MIDDLE_THRESHOLD = 1e-5
cdef double LAST_THRESHOLD = 1e-2


cdef inline void *reserve(Buffer *buffer, size_t size) except NULL nogil:
    cdef void *grown
    if size > buffer.capacity or buffer.data == NULL:
        size += size // 4 + 64
        grown = realloc(buffer.data, size)
        if grown == NULL:
            with gil:
                raise MemoryError(f"the KKT factorisation could not get {size >> 20} MB")
        buffer.data, buffer.capacity = grown, size
    return buffer.data


cdef class LDL:
    """Factors [H J'; J 0] + diag(d). One instance serves one thread."""

    def __init__(self, Analysis analysis not None, double threshold=FIRST_THRESHOLD):
        cdef index_t size = analysis.size
        self.analysis, self.threshold = analysis, min(threshold, LAST_THRESHOLD)
        self.entries = np.empty(analysis.entry_row.shape[0])
        cdef double[:, ::1] reals = np.empty((8, size + 1))
        self.diagonal, self.scale, self.inverse, self.coupling = (
            reals[0], reals[1], reals[2], reals[3])
        self.right_side, self.solution, self.correction, self.gathered = (
            reals[4], reals[5], reals[6], reals[7])
        cdef index_t[:, ::1] by_row = np.empty((2, size + 1), np.intp)
        self.local, self.mapped = by_row[0], by_row[1]
        cdef index_t[:, ::1] by_front = np.zeros((4, analysis.fronts + 1), np.intp)
        self.row_start, self.pivots, self.waiting, self.inherited = (
            by_front[0], by_front[1], by_front[2], by_front[3])
        if analysis.widest >= 48 and analysis.operations > 1e6:
            from eqtr._kernels.ldl.blas import addresses

            gemm, gemv = addresses()
            self.front.gemm, self.front.gemv = <gemm_t><size_t>gemm, <gemv_t><size_t>gemv

    def __dealloc__(self):
        free(self.lower.data)
        free(self.rows.data)
        free(self.square.data)
        free(self.stack.data)

    def factor(self, const double[::1] hessian, const double[::1] jacobian,
               const double[::1] diagonal):
        """Factor from the values on the analysed patterns, and return the inertia (+, -, 0).

        A matrix with an entry that is not finite is reported as all zero.
        """
        require_length(hessian.shape[0], self.analysis.hessian.column_of.shape[0])
        require_length(jacobian.shape[0], self.analysis.jacobian.column_of.shape[0])
        require_length(diagonal.shape[0], self.analysis.size)
        self.factored = False
        self.positive, self.negative, self.zero = 0, 0, self.analysis.size
        with nogil:
            if self.equilibrate(hessian, jacobian, diagonal):
                self.decompose()
        return self.positive, self.negative, self.zero

    def stabilize(self):
        """Factor again with a stricter pivot threshold, which stays. False if there is none."""
        if self.threshold >= LAST_THRESHOLD or not self.factored:
            return False
        self.threshold = MIDDLE_THRESHOLD if self.threshold < MIDDLE_THRESHOLD else LAST_THRESHOLD
        with nogil:
            self.decompose()
        return True

    def least_pivot(self):
        """About the least nonzero eigenvalue of D, in magnitude, after equilibration."""
        cdef index_t j
        cdef double largest = 0
        for j in range(self.analysis.size if self.factored else 0):
            largest = max(largest, fabs(self.inverse[j]), fabs(self.coupling[j]))
        return 1 / largest if largest > 0 else INFINITY

    def solve(self, const double[::1] top, const double[::1] bottom, double goal=1e-14):
        """Both parts of the solution, and its backward error after refining towards `goal`."""
        cdef double error
        require_length(top.shape[0], self.analysis.variables)
        require_length(bottom.shape[0], self.analysis.size - self.analysis.variables)
        primal, dual = np.empty(top.shape[0]), np.empty(bottom.shape[0])
        cdef double[::1] primal_view = primal, dual_view = dual
        with nogil:
            error = self.solve_into(top, bottom, primal_view, dual_view, goal)
        return primal, dual, error

    cdef bint equilibrate(self, const double[::1] hessian, const double[::1] jacobian,
                          const double[::1] diagonal) noexcept nogil:
        """Gather the matrix, and scale its rows' largest entries towards one (Ruiz 2001)."""
        cdef index_t size = self.analysis.size, split = hessian.shape[0], i, j, k, _sweep
        cdef const index_t *start = &self.analysis.column_start[0]
        cdef const index_t *row = &self.analysis.entry_row[0]
        cdef double *entries = &self.entries[0]
        cdef double *largest = &self.correction[0]
        cdef double *factor = &self.solution[0]
        cdef double value, column_largest, total = 0
        cdef bint balanced
        for k in range(start[size]):
            i = self.analysis.entry_source[k]
            entries[k] = hessian[i] if i < split else jacobian[i - split]
            total += entries[k]
        for j in range(size):
            i = self.analysis.diagonal_source[j]
            self.diagonal[j] = diagonal[self.analysis.order[j]] + (hessian[i] if i >= 0 else 0)
            total += self.diagonal[j]
            self.scale[j] = factor[j] = 1
        if not isfinite(total):
            return False
        for _sweep in range(5):
            memset(largest, 0, size * sizeof(double))
            for j in range(size):
                self.scale[j] *= factor[j]
                self.diagonal[j] = self.diagonal[j] * factor[j] * factor[j]
                column_largest = max(largest[j], fabs(self.diagonal[j]))
                for k in range(start[j], start[j + 1]):
                    i = row[k]
                    entries[k] = entries[k] * factor[j] * factor[i]
                    value = fabs(entries[k])
                    column_largest = max(column_largest, value)
                    largest[i] = max(largest[i], value)
                largest[j] = column_largest
            balanced = True
            for j in range(size):
                factor[j] = 1
                if largest[j] > 1e-200:
                    factor[j] = 1 / sqrt(largest[j])
                    balanced &= 0.05 < largest[j] < 20
            if balanced:
                break
        return True

    cdef int decompose(self) except -1 nogil:
        cdef index_t node, child, parent, size, own, late, candidates, may_delay, done, rest
        cdef index_t i, j, k, first, column, waiting = 0, stack_top = 0, stored = 0, taken = 0
        cdef const index_t *first_pivot = &self.analysis.first_pivot[0]
        cdef const index_t *border_start = &self.analysis.border_start[0]
        cdef const index_t *start = &self.analysis.column_start[0]
        cdef const index_t *entry_row = &self.analysis.entry_row[0]
        cdef index_t *local = &self.local[0]
        cdef index_t *mapped = &self.mapped[0]
        cdef index_t *all_rows
        cdef index_t *rows
        cdef index_t *child_rows
        cdef double *matrix
        cdef double *packed
        cdef double *target
        self.factored = False
        self.front.negative = self.front.zero = self.delayed = 0
        memset(&self.inherited[0], 0, self.analysis.fronts * sizeof(index_t))
        reserve(&self.lower, <size_t>self.analysis.factor_entries * sizeof(double))
        for node in range(self.analysis.fronts):
            # Rows: pivots that the children delayed, this front's own pivots, then its border.
            # In that order a child's lower triangle lands in the lower triangle.
            first, late = first_pivot[node], self.inherited[node]
            own = first_pivot[node + 1] - first
            candidates = late + own
            size = candidates + border_start[node + 1] - border_start[node]
            self.row_start[node + 1] = self.row_start[node] + size
            all_rows = <index_t *>reserve(&self.rows, self.row_start[node + 1] * sizeof(index_t))
            rows = all_rows + self.row_start[node]
            for i in range(own):
                rows[late + i] = first + i
            for i in range(candidates, size):
                rows[i] = self.analysis.border[border_start[node] + i - candidates]
            for i in range(late, size):
                local[rows[i]] = i
            matrix = <double *>reserve(&self.square, size * (size + PANEL + 2) * sizeof(double))
            if size < 64:
                memset(matrix, 0, size * size * sizeof(double))
            else:  # the blocked update also passes over a strip above the diagonal
                for j in range(size):
                    i = max(0, j - 128)
                    memset(matrix + j * size + i, 0, (size - i) * sizeof(double))
            for column in range(first, first + own):
                target = matrix + local[column] * size
                target[local[column]] = self.diagonal[column]
                for k in range(start[column], start[column + 1]):
                    target[local[entry_row[k]]] = self.entries[k]

            late = 0
            while waiting and self.analysis.parent[self.waiting[waiting - 1]] == node:
                waiting -= 1
                child = self.waiting[waiting]
                child_rows = all_rows + self.row_start[child] + self.pivots[child]
                rest = self.row_start[child + 1] - self.row_start[child] - self.pivots[child]
                for i in range(rest - (border_start[child + 1] - border_start[child])):
                    rows[late], local[child_rows[i]] = child_rows[i], late
                    late += 1
                for i in range(rest):
                    mapped[i] = local[child_rows[i]]
                stack_top -= rest * (rest + 1) // 2
                packed = <double *>self.stack.data + stack_top
                for j in range(rest):
                    target = matrix + mapped[j] * size
                    for i in range(j, rest):
                        target[mapped[i]] += packed[i - j]
                    packed += rest - j

            # More zero pivots than the parent has rows can only mean a singular matrix, and
            # delaying them all under a dense row would make the work cubic.
            parent, may_delay = self.analysis.parent[node], 0
            if parent >= 0:
                may_delay = 100 if self.delayed < 10000 + 4 * first else 4
                may_delay += -self.inherited[parent] + 2 * (
                    first_pivot[parent + 1] - first_pivot[parent]
                    + border_start[parent + 1] - border_start[parent])
            self.front.size, self.front.candidates, self.front.rows = size, candidates, rows
            self.front.matrix, self.front.panel = matrix, matrix + size * size
            self.front.inverse, self.front.coupling = &self.inverse[taken], &self.coupling[taken]
            eliminate(&self.front, self.threshold, may_delay)
            done = self.pivots[node] = self.front.done
            taken += done

            packed = <double *>reserve(&self.lower, (stored + done * size) * sizeof(double))
            for j in range(done):
                for i in range(j + 1, size):
                    packed[stored + i - j - 1] = matrix[i + j * size]
                stored += size - j - 1
            if parent >= 0:
                rest = size - done
                packed = <double *>reserve(
                    &self.stack, (stack_top + rest * (rest + 1) // 2) * sizeof(double))
                for j in range(done, size):
                    for i in range(j, size):
                        packed[stack_top + i - j] = matrix[i + j * size]
                    stack_top += size - j
                self.waiting[waiting] = node
                waiting += 1
                self.inherited[parent] += candidates - done
                self.delayed += candidates - done
        self.negative, self.zero = self.front.negative, self.front.zero
        self.positive = self.analysis.size - self.negative - self.zero
        self.factor_entries, self.factored = stored, True
        return 0

    cdef void substitute(self, double[::1] vector) noexcept nogil:
        """Apply the inverse of L D L' in place. A zero pivot's unknown is set to zero."""
        cdef index_t node, size, done, i, j, taken = 0
        cdef const double *lower = <double *>self.lower.data
        cdef const index_t *rows
        cdef double *work = &self.gathered[0]
        cdef double value, other
        for node in range(self.analysis.fronts):
            rows = <index_t *>self.rows.data + self.row_start[node]
            size, done = self.row_start[node + 1] - self.row_start[node], self.pivots[node]
            for i in range(size):
                work[i] = vector[rows[i]]
            for j in range(done):
                value = work[j]
                for i in range(j + 1, size):
                    work[i] -= lower[i - j - 1] * value
                lower += size - j - 1
            other = 0
            for j in range(done):
                value = self.inverse[taken + j] * work[j] + other
                other = self.coupling[taken + j] * work[j]
                if j + 1 < done:
                    value += self.coupling[taken + j] * work[j + 1]
                vector[rows[j]] = value
            for i in range(done, size):
                vector[rows[i]] = work[i]
            taken += done
        for node in range(self.analysis.fronts - 1, -1, -1):
            rows = <index_t *>self.rows.data + self.row_start[node]
            size, done = self.row_start[node + 1] - self.row_start[node], self.pivots[node]
            for i in range(size):
                work[i] = vector[rows[i]]
            for j in range(done - 1, -1, -1):
                lower -= size - j - 1
                work[j] -= raw_inner(lower, work + j + 1, size - j - 1)
                vector[rows[j]] = work[j]

    cdef double residual(self) noexcept nogil:
        """Leave the residual in `correction`, and return the backward error."""
        cdef index_t j, k, size = self.analysis.size
        cdef const index_t *start = &self.analysis.column_start[0]
        cdef const index_t *row = &self.analysis.entry_row[0]
        cdef const double *entries = &self.entries[0]
        cdef const double *solution = &self.solution[0]
        cdef double *out = &self.correction[0]
        cdef double total, value, worst = 0, given = 0, found = 0, check = 0
        for j in range(size):
            out[j] = self.right_side[j]
        for j in range(size):
            value = solution[j]
            total = out[j] - self.diagonal[j] * value
            for k in range(start[j], start[j + 1]):
                total -= entries[k] * solution[row[k]]
                out[row[k]] -= entries[k] * value
            out[j] = total
            check += total
            worst, found = max(worst, fabs(total)), max(found, fabs(value))
            given = max(given, fabs(self.right_side[j]))
        if not isfinite(check):
            return INFINITY
        # The cap keeps a huge solution of a nearly singular system from passing as accurate.
        return worst / (given + min(found, 1e6 * given)) if worst > 0 else 0

    cdef double solve_into(self, const double[::1] top, const double[::1] bottom,
                           double[::1] primal, double[::1] dual, double goal) except -1 nogil:
        """Solve and refine. The lengths are not checked; an infinite goal skips the residual."""
        cdef index_t i, j, _step, size = self.analysis.size, split = self.analysis.variables
        cdef double error = 0, previous
        if not self.factored:
            with gil:
                raise ValueError("there is no factorisation to solve with")
        for j in range(size):
            i = self.analysis.order[j]
            self.right_side[j] = self.scale[j] * (top[i] if i < split else bottom[i - split])
            self.solution[j] = self.right_side[j]
        self.substitute(self.solution)
        if goal < INFINITY:
            error = self.residual()
        for _step in range(10):
            if error <= goal or error == INFINITY:
                break
            if self.factor_entries > 5000000:
                check_interrupt()
            self.substitute(self.correction)
            for j in range(size):
                self.gathered[j] = self.solution[j]
                self.solution[j] += self.correction[j]
            previous, error = error, self.residual()
            if error >= previous:
                for j in range(size):
                    self.solution[j] = self.gathered[j]
                error = previous
            if error > 0.5 * previous:
                break
        for j in range(size):
            i = self.analysis.order[j]
            if i < split:
                primal[i] = self.scale[j] * self.solution[j]
            else:
                dual[i - split] = self.scale[j] * self.solution[j]
        return error


cdef inline double raw_inner(const double *left, const double *right, index_t size) noexcept nogil:
    cdef index_t i = 0
    cdef double first = 0, second = 0, third = 0, fourth = 0
    while i + 4 <= size:
        first += left[i] * right[i]
        second += left[i + 1] * right[i + 1]
        third += left[i + 2] * right[i + 2]
        fourth += left[i + 3] * right[i + 3]
        i += 4
    while i < size:
        first += left[i] * right[i]
        i += 1
    return (first + third) + (second + fourth)
