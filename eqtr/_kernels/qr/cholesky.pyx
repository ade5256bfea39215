"""The Cholesky factor of S S', row by row, for factors too thin to repay frontal matrices."""

import numpy as np

from libc.math cimport sqrt

from eqtr._kernels.basics.common cimport check_interrupt, index_t
from eqtr._kernels.basics.sparse cimport SparseMatrix

from eqtr._kernels.basics.patterns import compress


cdef SparseMatrix factor_pattern(SparseMatrix matrix):
    """Row i of L lies on the elimination tree's paths to i from the first row of its columns."""
    cdef index_t i, j, k, count = 0, size = matrix.rows
    cdef index_t[::1] first = np.full(matrix.columns, -1, np.intp)
    cdef index_t[::1] parent = np.full(size, -1, np.intp), seen = np.empty(size, np.intp)
    cdef index_t[::1] rows = np.empty(4 * size, np.intp), columns = np.empty(4 * size, np.intp)
    for i in range(size):
        if count + i >= rows.shape[0]:
            rows = np.resize(rows, 2 * (count + size))
            columns = np.resize(columns, rows.shape[0])
        seen[i] = rows[count] = columns[count] = i
        count += 1
        for k in range(matrix.row_start[i], matrix.row_start[i + 1]):
            if first[matrix.column_of[k]] < 0:
                first[matrix.column_of[k]] = i
            j = first[matrix.column_of[k]]
            while seen[j] != i:
                seen[j], rows[count], columns[count] = i, i, j
                count += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
    return compress((size, size), rows[:count], columns[:count])[0]


cdef class Columns:
    """Room for a matrix by columns, to be filled as its rows go by."""

    cdef index_t[::1] start, end, row_of
    cdef double[::1] entries

    def __init__(self, SparseMatrix pattern not None):
        start = np.zeros(pattern.columns + 1, np.intp)
        np.cumsum(np.bincount(pattern.indices, minlength=pattern.columns), out=start[1:])
        self.start, self.end = start, np.empty_like(start)
        self.row_of = np.empty(pattern.indices.size, np.intp)
        self.entries = np.empty(pattern.indices.size)

    cdef inline void append(self, index_t row, index_t column, double entry) noexcept nogil:
        self.row_of[self.end[column]], self.entries[self.end[column]] = row, entry
        self.end[column] += 1

    cdef inline index_t add_to(self, double *work, index_t column, double weight) noexcept nogil:
        cdef index_t k
        for k in range(self.start[column], self.end[column]):
            work[self.row_of[k]] += weight * self.entries[k]
        return self.end[column] - self.start[column]


cdef class Cholesky:
    """For matrices S of one pattern, with their rows in the order given. Not for two threads."""

    cdef SparseMatrix pattern, triangle
    cdef Columns given, found

    def __init__(self, SparseMatrix pattern not None):
        self.pattern, self.triangle = pattern, factor_pattern(pattern)
        self.given, self.found = Columns(pattern), Columns(self.triangle)

    def lower_factor(self, SparseMatrix matrix not None):
        """L with L L' = S S', or None if a pivot is not positive."""
        if not matrix.same_pattern(self.pattern):
            raise ValueError("the matrix does not have the analysed pattern")
        cdef index_t i, j, k, last, done = 0
        cdef double entry
        cdef bint definite = True
        values = np.empty(self.triangle.count)
        cdef double[::1] out = values, row = np.zeros(matrix.rows + 1)
        cdef double *work = &row[0]
        with nogil:
            self.given.end[:] = self.given.start
            self.found.end[:] = self.found.start
            for i in range(matrix.rows):
                for k in range(matrix.row_start[i], matrix.row_start[i + 1]):
                    self.given.append(i, matrix.column_of[k], matrix.entries[k])
                    done += self.given.add_to(work, matrix.column_of[k], matrix.entries[k])
                last = self.triangle.row_start[i + 1] - 1
                for k in range(self.triangle.row_start[i], last):
                    j = self.triangle.column_of[k]
                    entry = out[k] = work[j] / out[self.triangle.row_start[j + 1] - 1]
                    work[j] = 0
                    self.found.append(i, j, entry)
                    done += self.found.add_to(work, j, -entry)
                if not work[i] > 0:
                    definite = False
                    break
                out[last], work[i] = sqrt(work[i]), 0
                if done > 5_000_000:
                    done = check_interrupt()
        return self.triangle.with_values(values) if definite else None
