"""The first-order test at one point. docs/statuses.md has the same in NumPy."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.span cimport (
    borrow, copy_of, empty, entries, entries_or_null, places, zeros,
)
from eqtr._kernels.basics.sparse cimport SparseMatrix

ROUNDING = 2e-14  # of a sum, over its terms: a hundred roundings, for the operations behind each
SMALL = 1e-2  # of its size: the least magnitude of a variable, or no row could be met at zero
COARSEST = 1e-4  # of the objective: where rounding or noise could hide more, nothing is proved
cdef double FLATTEST = 1e-10  # of its size: the least terms of a row, as they vanish at a cusp
cdef double rounding = ROUNDING, small = SMALL, coarsest = COARSEST


@cython.no_gc
cdef class Residuals:
    """`slopes` is -(g + J'y). A row passes within tol * `row_scales` + `row_roundings`."""

    def __init__(self, index_t n):
        """Of a point at which the functions are undefined."""
        self.bound_multipliers = zeros(n)
        self.violation = self.relative_violation = self.optimality = self.worst = NAN


def first_order(problem, variables, double objective, gradient, constraints,
                SparseMatrix jacobian not None, multipliers, allowances=None):
    """`problem` is a `ProblemData`. `allowances` are the errors that the slopes may have."""
    lowers, uppers, row_lowers, row_uppers, sign_, sizes, row_sizes, objective_size = problem
    cdef index_t i, j, k, n = borrow(variables).size, m = jacobian.rows
    require_length(jacobian.columns, n)
    cdef Residuals found = Residuals.__new__(Residuals)
    cdef const double *x = entries(variables, n)
    cdef const double *g = entries(gradient, n)
    cdef const double *c = entries(constraints, m)
    cdef const double *y = entries(multipliers, m)
    cdef const double *size = entries(sizes, n)
    cdef const double *row_size = entries(row_sizes, m)
    cdef const double *lower = entries(lowers, n)
    cdef const double *upper = entries(uppers, n)
    cdef const double *row_lower = entries(row_lowers, m)
    cdef const double *row_upper = entries(row_uppers, m)
    cdef const double *allowance = entries_or_null(allowances, n)
    found.slopes, found.terms, found.bound_multipliers = copy_of(g, n), zeros(n), empty(n)
    found.row_scales, found.row_roundings = empty(m), empty(m)
    cdef double *z = places(found.slopes, n)
    cdef double *terms = places(found.terms, n)
    cdef double *pressure = places(found.bound_multipliers, n)
    cdef double *row_scale = places(found.row_scales, m)
    cdef double *row_rounding = places(found.row_roundings, m)
    cdef double sign = sign_, unit = objective_size, value = max(fabs(objective), unit)
    cdef double entry, own, total, moved, row_step, nearest, excess, gap, error, worst = 0
    cdef double steepest = unit, squares = 0

    for j in range(n):
        if lower[j] < upper[j]:
            steepest = max(steepest, fabs(g[j]) * size[j])
    for i in range(m):
        nearest = min(max(c[i], row_lower[i]), row_upper[i])
        own, total, moved, row_step = row_size[i], fabs(nearest), 0, 0
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            j, entry = jacobian.column_of[k], fabs(jacobian.entries[k])
            z[j] += jacobian.entries[k] * y[i]
            terms[j] += entry * fabs(y[i])
            if lower[j] < upper[j]:
                moved += entry * max(fabs(x[j]), small * size[j])
                row_step = max(row_step, entry * min(fabs(x[j]), size[j]))
            total += entry * fabs(x[j]) if entry < INFINITY else 0
        row_scale[i] = min(max(moved, total, FLATTEST * own), max(own, row_step)) if moved else own
        row_rounding[i], excess = rounding * total, fabs(c[i] - nearest)
        if excess > 0:
            found.violation = max(found.violation, excess)
            squares += min(excess, 1e150) * min(excess, 1e150)
            error = (excess - row_rounding[i]) / row_scale[i]
            found.relative_violation = max(found.relative_violation, error)
        if row_lower[i] < row_upper[i] and y[i] != 0:
            gap = row_upper[i] - nearest if sign * y[i] > 0 else nearest - row_lower[i]
            error = (min(gap, max(moved, own)) - row_rounding[i]) / min(value, steepest)
            worst = max(worst, fabs(y[i]) * max(error, min(gap, row_rounding[i]) / value))

    for j in range(n):
        z[j], terms[j] = -z[j], terms[j] + fabs(g[j])
        gap = upper[j] - x[j] if sign * z[j] > 0 else x[j] - lower[j]
        pressure[j] = z[j] if gap < max(fabs(x[j]), size[j]) else 0
        if lower[j] == upper[j] or fabs(z[j]) * max(size[j], rounding * fabs(x[j])) < worst * unit:
            continue  # it is fixed, or cannot be the worst
        # Huge multipliers swell the terms, so the objective's steepest one caps them.
        own = min(max((terms[j] - fabs(z[j])) * size[j], unit), steepest)
        own = min(own, value) if gap < size[j] else own
        excess = fabs(z[j]) - min(rounding * terms[j], coarsest * steepest / size[j])
        excess = max(0.0, excess - allowance[j] if allowance else excess)
        error = excess * min(gap - rounding * fabs(x[j]), size[j]) / own
        # At a pole the allowance for rounding covers any slope, but the objective is not level.
        error = max(error, fabs(z[j]) * min(gap, rounding * fabs(x[j])) / value)
        worst = max(worst, error) if isfinite(z[j]) else INFINITY
    found.violation_norm = max(sqrt(squares), found.violation)
    found.optimality, found.worst = worst, max(worst, found.relative_violation)
    return found
