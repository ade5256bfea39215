"""Sparse patterns from lists of entries and from one another, and the values that go on them."""

import numpy as np

from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport (
    Arena, data_of, empty, empty_narrow, empty_wide, entries, flags, wide_entries, zeros,
)
from eqtr._kernels.basics.sparse cimport SparseMatrix, unchecked


cdef struct Entries:
    index_t count
    const index_t *rows
    const index_t *columns
    bint mirrored  # an entry above the diagonal stands for the one below it


cdef inline index_t row_of(Entries given, index_t k) noexcept nogil:
    return max(given.rows[k], given.columns[k]) if given.mirrored else given.rows[k]


cdef inline index_t column_of(Entries given, index_t k) noexcept nogil:
    return min(given.rows[k], given.columns[k]) if given.mirrored else given.columns[k]


def compress(shape, rows, columns, bint mirrored=False):
    """The pattern of the given entries, with zero values, and each entry's slot in it.

    With `mirrored`, it is the lower triangle of the symmetric pattern.
    """
    cdef index_t k, height = shape[0], width = shape[1], count = len(rows)
    cdef Entries given = Entries(
        count, wide_entries(rows, count), wide_entries(columns, count), mirrored)
    cdef bint in_order = True
    if min(height, width) < 0 or (mirrored and height != width):
        raise ValueError(f"a pattern cannot have the shape {shape}")
    for k in range(count):
        if not (0 <= given.rows[k] < height and 0 <= given.columns[k] < width):
            raise ValueError(f"entry {k} lies outside a {height} by {width} matrix")
        in_order &= k == 0 or row_of(given, k) > row_of(given, k - 1) or (
            row_of(given, k) == row_of(given, k - 1)
            and column_of(given, k) >= column_of(given, k - 1))
    slots, indptr, indices = empty_wide(count), empty_wide(height + 1), empty_narrow(count)
    cdef index_t *slot = <index_t *>data_of(slots)
    cdef index_t *start = <index_t *>data_of(indptr)
    cdef int32_t *column = <int32_t *>data_of(indices)
    cdef Arena arena = Arena()
    cdef index_t *order = NULL if in_order else arena.wide(count)
    if order:
        sort(given, height, width, slot, order)
    cdef index_t entry, row = 0, size = 0
    start[0] = 0
    for k in range(count):
        entry = order[k] if order else k
        while row < row_of(given, entry):
            row += 1
            start[row] = size
        if size == start[row] or column[size - 1] != column_of(given, entry):
            column[size] = column_of(given, entry)
            size += 1
        slot[entry] = size - 1
    for k in range(row + 1, height + 1):
        start[k] = size
    if size < count:
        indices = indices[:size].copy()
    return unchecked(width, indptr, indices, None), slots


cdef int sort(Entries given, index_t height, index_t width, index_t *by_column,
              index_t *by_row) except -1:
    """Two counting sorts keep this linear, however dense a row or column is."""
    cdef Arena arena = Arena()
    cdef index_t *column_cursor = arena.wide_zeros(width + 1)
    cdef index_t *row_cursor = arena.wide_zeros(height + 1)
    cdef index_t i, k
    for k in range(given.count):
        column_cursor[column_of(given, k) + 1] += 1
        row_cursor[row_of(given, k) + 1] += 1
    for i in range(width):
        column_cursor[i + 1] += column_cursor[i]
    for i in range(height):
        row_cursor[i + 1] += row_cursor[i]
    for k in range(given.count):
        i = column_of(given, k)
        by_column[column_cursor[i]] = k
        column_cursor[i] += 1
    for k in range(given.count):
        i = row_of(given, by_column[k])
        by_row[row_cursor[i]] = by_column[k]
        row_cursor[i] += 1
    return 0


def is_increasing(slots):
    cdef index_t k, count = len(slots)
    cdef const index_t *slot = wide_entries(slots, count)
    for k in range(1, count):
        if slot[k] <= slot[k - 1]:
            return False
    return True


def accumulate(slots, values, index_t size):
    """Sum values into their slots. A value whose slot is negative is dropped."""
    cdef index_t k, count = len(slots)
    cdef const index_t *slot = wide_entries(slots, count)
    cdef const double *value = entries(values, count)
    totals = zeros(size)
    cdef double *out = <double *>data_of(totals)
    for k in range(count):
        if slot[k] >= size:
            raise ValueError(f"slot {slot[k]} is out of range")
        if slot[k] >= 0:
            out[slot[k]] += value[k]
    return totals


def from_entries(shape, rows, columns, values):
    """A matrix from coordinates in any order. Repeated entries add up."""
    pattern, slots = compress(
        shape, np.ascontiguousarray(rows, np.intp), np.ascontiguousarray(columns, np.intp)
    )
    values = np.ascontiguousarray(values, float)
    return pattern.with_values(accumulate(slots, values, pattern.count))


def restricted(SparseMatrix matrix not None, free, bint square, SparseMatrix like=None):
    """Only the `free` columns, and only those rows if `square`. `like` lends its pattern."""
    cdef const unsigned char *is_free = flags(free, matrix.columns)
    cdef index_t i, k, size = 0
    if square and matrix.rows != matrix.columns:
        raise ValueError("the matrix is not square")
    if like is None:
        like = restricted_pattern(matrix, is_free, square)
    values = empty(like.count)
    cdef double *out = <double *>data_of(values)
    for i in range(matrix.rows):
        if square and not is_free[i]:
            continue
        for k in range(matrix.row_start[i], matrix.row_start[i + 1]):
            if is_free[matrix.column_of[k]] and size < like.count:
                out[size] = matrix.entries[k]
                size += 1
    return like.with_values(values)


cdef SparseMatrix restricted_pattern(SparseMatrix matrix, const unsigned char *free, bint square):
    cdef Arena arena = Arena()
    cdef int32_t *place = arena.narrow(matrix.columns)
    cdef index_t i, k, width = 0, rows = 0, size = 0
    for i in range(matrix.columns):
        place[i], width = width, width + (free[i] != 0)
    indptr, indices = empty_wide((width if square else matrix.rows) + 1), empty_narrow(matrix.count)
    cdef index_t *start = <index_t *>data_of(indptr)
    cdef int32_t *column = <int32_t *>data_of(indices)
    start[0] = 0
    for i in range(matrix.rows):
        if square and not free[i]:
            continue
        for k in range(matrix.row_start[i], matrix.row_start[i + 1]):
            if free[matrix.column_of[k]]:
                column[size] = place[matrix.column_of[k]]
                size += 1
        rows += 1
        start[rows] = size
    return unchecked(width, indptr, indices[:size], None)
