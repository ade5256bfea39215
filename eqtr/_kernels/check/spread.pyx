"""Spread what is known of the variables' sizes through the rows that they share."""

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport Arena
from eqtr._kernels.basics.sparse cimport SparseMatrix

cdef index_t SURE_LEVELS = 2  # of rows between a variable and something whose size is known
cdef index_t SWEEPS = 6  # to and fro, since the rows of a chain mostly come in order
cdef double DRIFT = log(10)  # how far the others may stray from the range of the sure ones


@cython.final
cdef class Spread:
    """Logarithms of the entries, distances and sizes. NaN is a size that is not known yet."""

    cdef SparseMatrix jacobian
    cdef double *entries
    cdef double *distances
    cdef double *sizes
    cdef double *caps
    cdef double *totals
    cdef double *counts

    cdef double row_size(self, index_t row) noexcept nogil:
        """The geometric mean of the row's known terms and its distance from its limit."""
        cdef index_t k, count = not isnan(self.distances[row])
        cdef double term, total = self.distances[row] if count else 0
        for k in range(self.jacobian.row_start[row], self.jacobian.row_start[row + 1]):
            term = self.entries[k] + self.sizes[self.jacobian.column_of[k]]
            if not isnan(term):
                total, count = total + term, count + 1
        return total / count if count else NAN

    cdef index_t sweep(self, bint backwards, bint eager, double low, double high) noexcept nogil:
        """Size the variables that share a row with known ones, and return how many there were.

        An `eager` sweep uses each new size at once, and so runs down a whole chain.
        """
        cdef index_t i, j, k, step, found = 0, rows = self.jacobian.rows
        cdef double size
        for step in range(rows):
            i = rows - 1 - step if backwards else step
            size = self.row_size(i)
            for k in range(self.jacobian.row_start[i], self.jacobian.row_start[i + 1]):
                j = self.jacobian.column_of[k]
                if isnan(self.sizes[j]) and not isnan(size - self.entries[k]):
                    self.totals[j] += size - self.entries[k]
                    self.counts[j] += 1
                    if eager:
                        found += self.settle(j, low, high)
        for j in range(self.jacobian.columns):
            if isnan(self.sizes[j]) and self.counts[j]:
                found += self.settle(j, low, high)
        return found

    cdef index_t settle(self, index_t j, double low, double high) noexcept nogil:
        self.sizes[j] = min(max(self.totals[j] / self.counts[j], low), high, self.caps[j])
        return 1


cdef double *logarithms(Arena arena, const double *values, index_t count) except NULL:
    cdef double *out = arena.reals(count)
    cdef double magnitude, last = 1, logarithm = 0
    cdef index_t k
    for k in range(count):
        magnitude = fabs(values[k])
        if magnitude != last and 0 < magnitude < INFINITY:  # neighbours are often alike
            last, logarithm = magnitude, log(magnitude)
        out[k] = logarithm if magnitude == last else NAN
    return out


cdef int spread_sizes(SparseMatrix jacobian, const double *distances, const double *caps,
                      double *sizes) except -1:
    """Give each zero in `sizes` the size at which its terms are like the others in its rows.

    No size is above its cap, and one stays zero if no row has a size to give it.
    """
    cdef index_t j, k, sweep, n = jacobian.columns
    cdef double low = INFINITY, high = -INFINITY
    cdef Arena arena = Arena()
    cdef Spread spread = Spread()
    spread.jacobian, spread.entries = jacobian, logarithms(arena, jacobian.entries, jacobian.count)
    spread.distances = logarithms(arena, distances, jacobian.rows)
    spread.sizes = logarithms(arena, sizes, n)
    spread.caps, spread.totals, spread.counts = arena.reals(n), arena.reals(n), arena.reals(n)
    for j in range(n):
        spread.caps[j] = log(caps[j]) if sizes[j] == 0 and caps[j] < INFINITY else INFINITY
        spread.totals[j] = spread.counts[j] = 0
    for k in range(jacobian.count):
        if caps[jacobian.column_of[k]] == 0:
            spread.entries[k] = NAN
    for _level in range(SURE_LEVELS):
        spread.sweep(False, False, -INFINITY, INFINITY)
    for j in range(n):
        if not isnan(spread.sizes[j]):
            low, high = min(low, spread.sizes[j]), max(high, spread.sizes[j])
    for sweep in range(SWEEPS):
        if not spread.sweep(sweep % 2, True, low - DRIFT, high + DRIFT):
            break
    for j in range(n):
        sizes[j] = sizes[j] or (0.0 if isnan(spread.sizes[j]) else exp(spread.sizes[j]))
    return 0
