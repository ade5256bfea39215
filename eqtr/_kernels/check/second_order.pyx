"""The vector work of the second-order check. _check/descent.py has the search."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport (
    borrow, empty, empty_mask, entries, entries_or_null, flags, places,
)
from eqtr._kernels.basics.sparse cimport SparseMatrix

cdef double NOISE = 100 * DBL_EPSILON  # of a sum, over its terms


cdef inline double row_change(SparseMatrix jacobian, index_t row, const double *lengths) noexcept:
    cdef index_t k
    cdef double total = 0
    for k in range(jacobian.row_start[row], jacobian.row_start[row + 1]):
        total += fabs(jacobian.entries[k]) * fabs(lengths[jacobian.column_of[k]])
    return total


def with_slack_lengths(SparseMatrix jacobian not None, lengths, equality, double instead_of_zero):
    """The variables' lengths, then the most that each inequality changes over those."""
    cdef const double *length = entries(lengths, jacobian.columns)
    cdef const unsigned char *is_equality = flags(equality, jacobian.rows)
    cdef index_t i, size = jacobian.columns
    for i in range(jacobian.rows):
        size += not is_equality[i]
    result = empty(size)
    cdef double *out = places(result, size)
    for i in range(jacobian.columns):
        out[i] = length[i] or instead_of_zero
    size = jacobian.columns
    for i in range(jacobian.rows):
        if not is_equality[i]:
            out[size], size = row_change(jacobian, i, length) or instead_of_zero, size + 1
    return result


def rounding(variables, double objective, gradient, constraints, SparseMatrix jacobian not None,
             multipliers):
    """That of each constraint, and that of the Lagrangian."""
    cdef index_t i, n = jacobian.columns, m = jacobian.rows
    cdef const double *x = entries(variables, n)
    cdef const double *slope = entries(gradient, n)
    cdef const double *value = entries(constraints, m)
    cdef const double *y = entries(multipliers, m)
    cdef double total = fabs(objective)
    rows = empty(m)
    cdef double *out = places(rows, m)
    for i in range(n):
        total += fabs(slope[i] * x[i])
    total *= NOISE
    for i in range(m):
        out[i] = NOISE * (row_change(jacobian, i, x) + fabs(value[i]))
        total += fabs(y[i]) * out[i]
    return rows, total


def scale_and_pressed(variables, lowers, uppers, gradient, reaches, bends, double stake):
    """The units in which each variable's own curvature is one, and which press on a near bound.

    `bends` are the Hessian's magnitudes times the reaches, if it is a matrix.
    """
    cdef index_t j, size = borrow(variables).size
    cdef const double *x = entries(variables, size)
    cdef const double *lower = entries(lowers, size)
    cdef const double *upper = entries(uppers, size)
    cdef const double *slope = entries(gradient, size)
    cdef const double *reach = entries(reaches, size)
    cdef const double *bend = entries_or_null(bends, size)
    cdef double own, gap
    scale, pressed = empty(size), empty_mask(size)
    cdef double *out = places(scale, size)
    cdef unsigned char *presses = flags(pressed, size)
    for j in range(size):
        own = (1e-6 if bend else 1.0) * (stake or 1.0) / (reach[j] * reach[j])
        if bend and bend[j] / reach[j] > 1e-20 * own:
            own = bend[j] / reach[j]
        gap = x[j] - lower[j] if slope[j] > 0 else upper[j] - x[j]
        out[j] = 1 / sqrt(own)
        presses[j] = (fabs(slope[j]) > own * gap and fabs(slope[j]) * reach[j] > 1e-9 * stake
                      and gap < 1e-2 * reach[j])
    return scale, pressed


def holding(scales, held, double softest):
    """The scales with a zero for each held variable, and a diagonal that keeps it there."""
    cdef index_t j, size = borrow(scales).size
    cdef const double *scale = entries(scales, size)
    cdef const unsigned char *is_held = flags(held, size)
    result, diagonal = empty(size), empty(size)
    cdef double *out = places(result, size)
    cdef double *stiffness = places(diagonal, size)
    for j in range(size):
        out[j], stiffness[j] = 0.0 if is_held[j] else scale[j], is_held[j] + softest
    return result, diagonal


def largest_excess(residuals, noises, sizes):
    """The largest residual beyond its noise, over its size."""
    cdef index_t i, count = borrow(residuals).size
    cdef const double *residual = entries(residuals, count)
    cdef const double *noise = entries(noises, count)
    cdef const double *size = entries(sizes, count)
    cdef double largest = 0
    for i in range(count):
        if fabs(residual[i]) > noise[i]:
            largest = max(largest, (fabs(residual[i]) - noise[i]) / size[i])
    return largest
