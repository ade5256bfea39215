"""Spread what is known of the variables' sizes through the rows that they share."""

import numpy as np

from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.span cimport entries, places
from eqtr._kernels.basics.sparse cimport SparseMatrix

cdef index_t SURE_LEVELS = 2  # of rows between a variable and something whose size is known
cdef index_t SWEEPS = 6  # to and fro, since the rows of a chain mostly come in order
cdef double DRIFT = log(10)  # how far the others may stray from the range of the sure ones


cdef class Spread:
    """Logarithms of the entries, distances and sizes. NaN is a size that is not known yet."""

    cdef SparseMatrix jacobian
    cdef double[::1] entries, distances, sizes, caps, totals, counts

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
        for j in range(self.sizes.shape[0]):
            if isnan(self.sizes[j]) and self.counts[j]:
                found += self.settle(j, low, high)
        return found

    cdef index_t settle(self, index_t j, double low, double high) noexcept nogil:
        self.sizes[j] = min(max(self.totals[j] / self.counts[j], low), high, self.caps[j])
        return 1


cdef double[::1] logarithms(const double[::1] values):
    cdef index_t k
    cdef double[::1] out = np.empty(values.shape[0])
    for k in range(values.shape[0]):
        out[k] = log(fabs(values[k])) if 0 < fabs(values[k]) < INFINITY else NAN
    return out


def spread_sizes(SparseMatrix jacobian not None, const double[::1] distances,
                 const double[::1] known, const double[::1] caps):
    """Give each zero in `known` the size at which its terms are like the others in its rows.

    No size is above its cap, and one stays zero if no row has a size to give it.
    """
    cdef index_t j, k, sweep, n = jacobian.columns
    cdef double low = INFINITY, high = -INFINITY
    require_length(distances.shape[0], jacobian.rows)
    require_length(known.shape[0], n)
    require_length(caps.shape[0], n)
    cdef Spread spread = Spread()
    spread.jacobian, spread.entries = jacobian, logarithms(jacobian.entries)
    spread.distances, spread.sizes = logarithms(distances), logarithms(known)
    spread.caps, spread.totals, spread.counts = np.empty(n), np.zeros(n), np.zeros(n)
    for j in range(n):
        spread.caps[j] = log(caps[j])
    for k in range(jacobian.entries.shape[0]):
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
    sizes = np.empty(n)
    cdef double[::1] out = sizes
    for j in range(n):
        out[j] = known[j] or (0.0 if isnan(spread.sizes[j]) else exp(spread.sizes[j]))
    return sizes


def row_terms(SparseMatrix jacobian not None, sizes):
    """The largest |J[i, j]| * sizes[j] in each row."""
    cdef index_t i, k
    cdef const double *size = entries(sizes, jacobian.columns)
    result = np.zeros(jacobian.rows)
    cdef double *out = places(result, jacobian.rows)
    for i in range(jacobian.rows):
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            if size[jacobian.column_of[k]] > 0:
                out[i] = max(out[i], fabs(jacobian.entries[k]) * size[jacobian.column_of[k]])
    return result


def column_shares(SparseMatrix jacobian not None, row_sizes):
    """The largest |J[i, j]| / row_sizes[i] in each column."""
    cdef index_t i, j, k
    cdef const double *size = entries(row_sizes, jacobian.rows)
    result = np.zeros(jacobian.columns)
    cdef double *out = places(result, jacobian.columns)
    for i in range(jacobian.rows):
        for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
            if size[i] > 0:
                j = jacobian.column_of[k]
                out[j] = max(out[j], fabs(jacobian.entries[k]) / size[i])
    return result
