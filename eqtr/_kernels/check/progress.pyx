"""The errors in the sizes that the start suggests. They guide a solve, and prove nothing."""

from libc.math cimport INFINITY, fabs, isfinite

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.span cimport borrow, empty, entries, entries_or_null, places
from eqtr._kernels.basics.sparse cimport SparseMatrix
from eqtr._kernels.check.first_order cimport Residuals

from eqtr._kernels.check.first_order import ROUNDING

cdef double rounding = ROUNDING
cdef double DEPTH = 1e-3  # the least displacement of a variable that counts, over its whole one
cdef double START_SHARE = 1e-4  # of the objective's first size, which is kept where it is flat


def scaled_errors(problem, origin, estimates, double objective_size, variables, gradient,
                  constraints, SparseMatrix jacobian not None, multipliers,
                  Residuals residuals not None, allowances):
    """The violation and the optimality error; the objective's scale; each variable's displacement,
    or its magnitude if that is less; and its length scale."""
    cdef index_t i, j, k, n = borrow(variables).size, m = jacobian.rows
    require_length(jacobian.columns, n)
    cdef const double *lower = entries(problem[0], n)
    cdef const double *upper = entries(problem[1], n)
    cdef const double *row_lower = entries(problem[2], m)
    cdef const double *row_upper = entries(problem[3], m)
    cdef const double *x = entries(variables, n)
    cdef const double *start = entries(origin, n)
    cdef const double *estimate = entries(estimates, n)
    cdef const double *g = entries(gradient, n)
    cdef const double *z = entries(residuals.slopes, n)
    cdef const double *terms = entries(residuals.terms, n)
    cdef const double *allowance = entries_or_null(allowances, n)
    cdef const double *c = entries(constraints, m)
    cdef const double *y = entries(multipliers, m)
    cdef const double *row_rounding = entries(residuals.row_roundings, m)
    cdef const double *row_scale = entries(residuals.row_scales, m)
    displacements, lengths = empty(n), empty(n)
    cdef double *displacement = places(displacements, n)
    cdef double *length = places(lengths, n)
    cdef double sign = problem[4], scale = START_SHARE * objective_size
    cdef double come, gap, change, room, entry, excess, violation = 0, error = 0
    for j in range(n):
        come = fabs(x[j] - start[j])
        displacement[j] = min(come, max(fabs(x[j]), DEPTH * come))
        length[j] = min(upper[j] - lower[j], max(come, estimate[j]))
        if length[j] > 0:
            scale = max(scale, fabs(g[j]) * length[j])
            gap = upper[j] - x[j] if sign * z[j] > 0 else x[j] - lower[j]
            excess = fabs(z[j]) - rounding * terms[j] - (allowance[j] if allowance else 0)
            error = max(error, excess * min(gap, length[j])) if isfinite(z[j]) else INFINITY
    for i in range(m):
        change = room = 0
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            j, entry = jacobian.column_of[k], jacobian.entries[k]
            if length[j] > 0 and entry != 0:
                change += fabs(entry) * length[j]
                gap = x[j] - lower[j] if (entry > 0) == (c[i] > row_upper[i]) else upper[j] - x[j]
                room += fabs(entry) * gap
        excess = max(row_lower[i] - c[i], c[i] - row_upper[i]) - row_rounding[i]
        # A small violation that the bounds let nothing mend is the verdict's to judge.
        counts = room >= excess or excess > DEPTH * DEPTH * row_scale[i]
        if counts and excess > violation * (change + excess):
            violation = excess / (change + excess)
        if row_lower[i] < row_upper[i] and y[i] != 0:
            gap = row_upper[i] - c[i] if sign * y[i] > 0 else c[i] - row_lower[i]
            error = max(error, fabs(y[i]) * min(gap - row_rounding[i], change))
    return violation, error / scale, scale, displacements, lengths
