"""The vector work of choosing a method's units. _model/scaling.py has the reasons."""

from libc.math cimport fabs, frexp, ldexp, sqrt
from libc.stdlib cimport qsort

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport borrow, empty, entries, places
from eqtr._kernels.basics.sparse cimport SparseMatrix


cpdef double scale_into(double size, double flattest, double steepest) noexcept:
    """A power of two, so that it scales without rounding, which brings `size` into the range."""
    cdef int exponent
    size = min(max(size, 1e-100), 1e100)
    if flattest <= size <= steepest:
        return 1
    frexp((1 if size < flattest else steepest) / size * 1.4142135623730951, &exponent)
    return ldexp(1, exponent - 1)


def scales_into(sizes, double flattest, double steepest):
    cdef index_t i, count = borrow(sizes).size
    cdef const double *size = entries(sizes, count)
    result = empty(count)
    cdef double *out = places(result, count)
    for i in range(count):
        out[i] = scale_into(size[i], flattest, steepest)
    return result


def share_near(values, double middle, double factor):
    """Of the positive values, those within this factor of `middle`; zero if there are none."""
    cdef index_t j, count = borrow(values).size, near = 0, positive = 0
    cdef const double *value = entries(values, count)
    for j in range(count):
        positive += value[j] > 0
        near += value[j] / middle <= factor and value[j] / middle * factor >= 1
    return near / <double>max(positive, 1)


cdef int increasing(const void *left, const void *right) noexcept nogil:
    cdef double a = (<const double *>left)[0], b = (<const double *>right)[0]
    return (a > b) - (a < b)


def positive_part(values):
    cdef index_t j, found = 0, count = borrow(values).size
    cdef const double *value = entries(values, count)
    result = empty(count)
    cdef double *out = places(result, count)
    for j in range(count):
        if value[j] > 0:
            out[found], found = value[j], found + 1
    return result if found == count else result[:found]


def geometric_median(values):
    """Of the positive values; one if there are none."""
    ranked = positive_part(values)
    cdef index_t count = borrow(ranked).size
    cdef double *value = places(ranked, count)
    if count > 100:  # NumPy is slower to start, and much the faster from there
        ranked.sort()
    else:
        qsort(value, count, sizeof(double), increasing)
    return sqrt(value[count // 2]) * sqrt(value[(count - 1) // 2]) if count else 1.0


def odd_units(variables, double objective, gradient, sizes, lowers, uppers, double odd):
    """A unit for each variable, and how many are not one. A fixed variable's is zero.

    A size is odd if it is further from one than the factor `odd`.
    """
    cdef index_t j, found = 0, n = borrow(variables).size
    cdef const double *x = entries(variables, n)
    cdef const double *slope = entries(gradient, n)
    cdef const double *size = entries(sizes, n)
    cdef const double *lower = entries(lowers, n)
    cdef const double *upper = entries(uppers, n)
    cdef double ordinary = fabs(objective), tiny = 1 / odd
    cdef bint small
    units = empty(n)
    cdef double *out = places(units, n)
    for j in range(n):
        if not size[j] < tiny:
            ordinary = max(ordinary, fabs(slope[j]))
    for j in range(n):
        # A mere stand-in for zero has wide bounds and an ordinary slope.
        small = size[j] < tiny and (upper[j] - lower[j] < tiny or fabs(slope[j]) > odd * ordinary)
        out[j] = size[j] > 0
        if size[j] > 0 and (small or min(size[j], fabs(x[j])) > 10 * odd):
            out[j], found = 1 / scale_into(size[j], 1, 1), found + 1
    return units, found


def steepness_of_rows(SparseMatrix jacobian not None, units, sizes, row_sizes, double flattest):
    """Each row's largest term in these units. If any is below `flattest`, at least its size.

    A row that is flat at the sample has its size from its curvature, and so grows with the square
    of its variables' units.
    """
    cdef const double *unit = entries(units, jacobian.columns)
    cdef const double *size = entries(sizes, jacobian.columns)
    cdef const double *row_size = entries(row_sizes, jacobian.rows)
    cdef index_t i, j, k
    cdef double least = 1, share, term
    result = empty(jacobian.rows)
    cdef double *out = places(result, jacobian.rows)
    for i in range(jacobian.rows):
        term = 0
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            if unit[jacobian.column_of[k]] > 0:
                term = max(term, fabs(jacobian.entries[k]) * unit[jacobian.column_of[k]])
        out[i], least = term, min(least, term)
    for i in range(jacobian.rows if least < flattest else 0):
        share, term = 1e-100, 0
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            j = jacobian.column_of[k]
            if size[j] > 0:
                share = max(share, min(1.0, size[j] / unit[j]))
                term = max(term, fabs(jacobian.entries[k]) * size[j])
        out[i] = max(out[i], min(1.0, row_size[i] / (share**2 if row_size[i] > 2 * term else 1.0)))
    return result
