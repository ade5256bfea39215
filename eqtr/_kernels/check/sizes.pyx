"""The typical sizes of variables and functions, from one sample. _model/sizes.py takes them."""

from libc.math cimport fabs, fmin, sqrt
from libc.stdint cimport uint64_t

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.reductions cimport largest_magnitude
from eqtr._kernels.basics.span cimport borrow, empty, entries, entries_or_null, places, zeros
from eqtr._kernels.basics.sparse cimport SparseMatrix
from eqtr._kernels.check.spread cimport spread_sizes

PROBE = 1e-2  # of the sizes
ROUNDING = 1e-14  # of the largest size: a start below this stands for a zero
cdef double probe = PROBE, rounding = ROUNDING
cdef double NEGLIGIBLE = 1e-8  # a term's share of its row
cdef double RESIDUE = 1e-10  # of the largest such share in its column: the rounding of a zero entry
cdef double LOOSE_LIMIT = 1e8  # a cap beyond this was written for no limit


cpdef row_terms(SparseMatrix jacobian, sizes):
    """The largest |J[i, j]| * sizes[j] in each row."""
    cdef index_t i, k
    cdef const double *size = entries(sizes, jacobian.columns)
    cdef double term
    result = empty(jacobian.rows)
    cdef double *out = places(result, jacobian.rows)
    for i in range(jacobian.rows):
        term = 0
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            if size[jacobian.column_of[k]] > 0:
                term = max(term, fabs(jacobian.entries[k]) * size[jacobian.column_of[k]])
        out[i] = term
    return result


def column_shares(SparseMatrix jacobian not None, row_sizes):
    """The largest |J[i, j]| / row_sizes[i] in each column."""
    cdef index_t i, j, k
    cdef const double *size = entries(row_sizes, jacobian.rows)
    result = zeros(jacobian.columns)
    cdef double *out = places(result, jacobian.columns)
    for i in range(jacobian.rows):
        if size[i] > 0:
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                j = jacobian.column_of[k]
                out[j] = max(out[j], fabs(jacobian.entries[k]) / size[i])
    return result


cpdef double steepest_term(gradient, sizes) except? -1:
    cdef index_t j, count = borrow(gradient).size
    cdef const double *slope = entries(gradient, count)
    cdef const double *size = entries(sizes, count)
    cdef double largest = 0
    for j in range(count):
        if size[j] > 0:
            largest = max(largest, fabs(slope[j]) * size[j])
    return largest


def without_small(values, limits, double share):
    """Zero for each value below that share of its limit; `values` itself if none changes.

    The limits are a vector or a number.
    """
    cdef index_t j, count = borrow(values).size
    cdef const double *value = entries(values, count)
    cdef double common = limits if isinstance(limits, float) else 0
    cdef const double *limit = entries_or_null(None if isinstance(limits, float) else limits, count)
    cdef bint changed = False
    result = empty(count)
    cdef double *out = places(result, count)
    for j in range(count):
        out[j] = 0.0 if fabs(value[j]) < share * (limit[j] if limit else common) else value[j]
        changed |= out[j] != value[j]
    return result if changed else values


def row_sizes(terms, nearby_terms, values):
    """A row's largest term, or its change if that is more; failing both, its value or one."""
    cdef index_t i, count = borrow(terms).size
    cdef const double *here = entries(terms, count)
    cdef const double *there = entries(nearby_terms, count)
    cdef const double *value = entries(values, count)
    result = empty(count)
    cdef double *out = places(result, count)
    for i in range(count):
        out[i] = max(here[i], fabs(there[i] - here[i]) / probe) or fabs(value[i]) or 1.0
    return result


def variable_sizes(given, widths, double objective, gradient, SparseMatrix jacobian not None,
                   violations):
    """From the magnitudes `given`. A zero gets its size from its rows, or its bounds and cost."""
    cdef index_t i, j, k, unknown = 0, n = jacobian.columns, m = jacobian.rows
    cdef const double *width = entries(widths, n)
    cdef const double *slope = entries(gradient, n)
    cdef const double *violation = entries(violations, m)
    cdef const double *magnitude = entries(given, n)
    magnitudes, sizes, dwarfed = empty(n), empty(n), zeros(n)
    cdef double *known = places(magnitudes, n)
    cdef double *size = places(sizes, n)
    cdef double *is_dwarfed = places(dwarfed, n)
    for j in range(n):
        known[j] = min(fabs(magnitude[j]), width[j])
    rows = row_terms(jacobian, magnitudes)
    cdef double *row = places(rows, m)
    for i in range(m):
        if violation[i] * (probe * probe) > row[i]:  # far above all its terms
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                is_dwarfed[jacobian.column_of[k]] += fabs(jacobian.entries[k]) > 0
        row[i] = max(row[i], violation[i])
    columns = column_shares(jacobian, rows)
    cdef const double *column = entries(columns, n)
    cdef double share, largest = steepest_term(gradient, magnitudes)
    for j in range(n):
        share = column[j] * known[j] if known[j] else 0
        if largest and share > 0:
            share = max(share, fabs(slope[j]) * known[j] / largest)
        # A value that matters little anywhere may be small by chance, and one that does not
        # matter at all only stands for a zero. The root is right for a term like its square.
        if share < NEGLIGIBLE or (share < probe * probe and is_dwarfed[j]):
            size[j] = known[j] * (share == 0)
        else:
            size[j] = min(known[j] / sqrt(share), width[j])
        unknown += size[j] == 0 and width[j] > 0
    if unknown == 0:
        return sizes
    cdef double largest_change = max(fabs(objective), largest)
    cdef double *cap = known
    for j in range(n):
        if largest_change:
            cap[j] = max(fmin(width[j], largest_change / fabs(slope[j])), known[j])
        else:
            cap[j] = width[j]
    fill_zeros(without_rounding(jacobian, row, column), violation, width, cap, size)
    return sizes


cdef SparseMatrix without_rounding(SparseMatrix jacobian, const double *row, const double *column):
    """Derivatives from linear solves have 1e-16 for zero, which would suggest a huge variable."""
    cdef index_t i, k
    values = empty(jacobian.count)
    cdef double *out = places(values, jacobian.count)
    for i in range(jacobian.rows):
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            out[k] = jacobian.entries[k]
            if fabs(out[k]) < RESIDUE * column[jacobian.column_of[k]] * row[i]:
                out[k] = 0
    return jacobian.with_values(values)


cdef int fill_zeros(SparseMatrix jacobian, const double *violation, const double *width,
                    const double *cap, double *size) except -1:
    cdef index_t j, n = jacobian.columns
    spread = empty(n)
    cdef double *found = places(spread, n)
    for j in range(n):
        found[j] = size[j]
    spread_sizes(jacobian, violation, cap, found)
    for j in range(n):
        found[j] = found[j] if found[j] > 0 else cap[j] if cap[j] < LOOSE_LIMIT else 1.0
    # Rows of stand-ins for zero pass on nothing but their own smallness.
    cdef double least = rounding * largest_magnitude(found, n)
    for j in range(n):
        size[j] = size[j] or (min(width[j], 1.0) if found[j] < least else found[j])
    return 0


cdef inline double scatter(uint64_t place) noexcept:
    """From 1/3 to 1, of either sign, by a multiplicative hash."""
    place *= <uint64_t>0x9E3779B97F4A7C15
    place = (place ^ (place >> 29)) * <uint64_t>0xD6E8FEB86659FD93
    cdef double size = (1 + (place >> 40) / 8388608.0) / 3
    return size if (place >> 39) & 1 else -size


def point_nearby(variables, lengths, lower, upper):
    """Each variable moves by about its length, away from a bound that is closer than that."""
    cdef index_t j, size = borrow(variables).size
    cdef const double *x = entries(variables, size)
    cdef const double *length = entries(lengths, size)
    cdef const double *low = entries(lower, size)
    cdef const double *high = entries(upper, size)
    cdef double step, room
    point = empty(size)
    cdef double *out = places(point, size)
    for j in range(size):
        step = scatter(j + 1) * length[j]
        room = high[j] - x[j] if step > 0 else x[j] - low[j]
        out[j] = x[j] + (step if room > 2 * length[j] else -step)
        out[j] = min(max(out[j], (x[j] + low[j]) / 2), (x[j] + high[j]) / 2)
    return point


cpdef double largest_move(variables, start, sizes) except? -1:
    """The largest |x - start| / size, over the sizes above zero. No start is zero."""
    cdef index_t j, count = borrow(variables).size
    cdef const double *x = entries(variables, count)
    cdef const double *origin = entries_or_null(start, count)
    cdef const double *size = entries(sizes, count)
    cdef double largest = 0, move
    for j in range(count):
        move = fabs(x[j] - origin[j] if origin else x[j])
        if move > largest * size[j] and size[j] > 0:
            largest = move / size[j]
    return largest
