"""Group the columns of a sparse matrix so that one difference serves a whole group."""

import numpy as np

from eqtr._kernels.basics.common cimport check_interrupt, index_t, require_length
from eqtr._kernels.basics.sparse cimport SparseMatrix


def color_columns(SparseMatrix by_row not None, SparseMatrix by_column not None):
    """Greedy colours (Curtis, Powell and Reid 1974), from a pattern and its transpose.

    Columns that share a row differ in colour. An empty column gets -1.
    """
    cdef index_t width = by_row.columns, work = 0
    cdef index_t column, row, color, other, k, p
    # A row this long needs about as many colours as there are columns. Instead of searching it
    # for a free one, which is quadratic, each of its columns goes above all that it has used.
    cdef index_t dense = max(64, width // 8)
    require_length(by_column.rows, width)
    require_length(by_column.columns, by_row.rows)
    colors = np.full(width, -1, np.intp)
    cdef index_t[::1] color_of = colors, barred_for = np.full(width + 1, -1, np.intp)
    cdef index_t[::1] first_unused = np.zeros(by_row.rows, np.intp)
    with nogil:
        for column in range(width):
            if by_column.row_start[column] == by_column.row_start[column + 1]:
                continue
            color = 0
            for k in range(by_column.row_start[column], by_column.row_start[column + 1]):
                row = by_column.column_of[k]
                if by_row.row_start[row + 1] - by_row.row_start[row] > dense:
                    color = max(color, first_unused[row])
                    continue
                for p in range(by_row.row_start[row], by_row.row_start[row + 1]):
                    other = color_of[by_row.column_of[p]]
                    if other >= 0:
                        barred_for[other] = column
                work += by_row.row_start[row + 1] - by_row.row_start[row]
            while barred_for[color] == column:
                color += 1
            color_of[column] = color
            for k in range(by_column.row_start[column], by_column.row_start[column + 1]):
                row = by_column.column_of[k]
                first_unused[row] = max(first_unused[row], color + 1)
            if work > 10_000_000:
                work = 0
                check_interrupt()
    return colors
