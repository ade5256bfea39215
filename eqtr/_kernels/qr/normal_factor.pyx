"""Least-squares solves with A, refined from any factor of M = A A' + shift I.

The small shift means that no back end has to decide which rows are dependent, a choice that sparse
factorisations cannot make stably. Singular values of A below sqrt(shift) count as zero, and
refinement undoes the shift for the others. shift * inv(M) projects onto the null space of A'.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t

from eqtr._kernels.basics.common cimport check_interrupt, first_of, index_t, inner
from eqtr._kernels.basics.reductions cimport largest_magnitude
from eqtr._kernels.basics.sparse cimport SparseMatrix

cdef double EPSILON = 2.220446049250313e-16
cdef double SUSPECT_LEAK = 1e-6  # a null vector leaves less than this of one sample in a million
cdef double SINGULAR_LEAK = 0.1
cdef int MAX_REFINEMENTS = 30
cdef int MAX_FILTERS = 12
cdef index_t LONG_WORK = 1_000_000


cdef inline double largest(const double[::1] vector) noexcept nogil:
    return largest_magnitude(&vector[0], vector.shape[0]) if vector.shape[0] else 0


cdef void fill_with_noise(double[::1] vector, double scale) noexcept nogil:
    """The same numbers in [-2, 2] times `scale` on every call, from Knuth's MMIX generator."""
    cdef index_t i
    cdef uint64_t state = 0
    for i in range(vector.shape[0]):
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        vector[i] = scale * (<index_t>(state >> 33) / 536870912.0 - 2)


cdef class NormalFactor:
    """Subclasses supply `solve` and call `prepare`. This class itself serves a zero matrix."""

    def __init__(self, SparseMatrix matrix not None):
        self.matrix, self.shift = matrix, 1
        self.prepare(0)

    cdef int solve(self, double[::1] vector) except -1 nogil:
        """Overwrite the vector with inv(M) times it."""
        return 0

    def log_determinant(self):
        return 0.0

    cdef int prepare(self, index_t entries) except -1:
        """Make workspace for a factor of this many entries, and measure `leak`.

        That is about shift / (shift + s^2) for the least singular value s of A, and so is also the
        rate at which refinement converges.
        """
        cdef index_t i, rows = self.matrix.rows
        self.work = 2 * (entries + self.matrix.count) + self.matrix.columns
        self.residual, self.correction = np.empty(rows), np.empty(self.matrix.columns)
        with nogil:
            fill_with_noise(self.residual, self.shift)
            self.solve(self.residual)
            self.leak = sqrt(inner(self.residual, self.residual))
            if self.leak > SUSPECT_LEAK:  # a step of the power method takes the luck out of it
                for i in range(rows):
                    self.residual[i] *= self.shift / self.leak
                self.solve(self.residual)
                self.leak = sqrt(inner(self.residual, self.residual))
        self.singular = not self.leak <= SINGULAR_LEAK
        if not self.leak <= SUSPECT_LEAK:
            self.leftover = np.empty(rows)
        if self.singular:
            self.null_sample, self.null_part = np.array(self.residual), np.empty(rows)
        return 0

    def is_accurate(self):
        """Whether refinement brings a trial projection down to rounding."""
        cdef double[::1] point = np.empty(self.matrix.columns)
        cdef double error
        with nogil:
            fill_with_noise(point, 1)
            error = self.refine(point, None, None, 1e-14)
        # A projection never lengthens a vector.
        return (self.leak < 1.01 and error < 1e-12 and inner(point, point) <= 4 * point.shape[0])

    cdef int filter(self, double[::1] vector, double tolerance, double weight) except -1 nogil:
        """Remove the part in the null space of A', adding each result * weight to `leftover`."""
        cdef index_t i
        cdef double removed, previous = INFINITY
        for _ in range(MAX_FILTERS):
            for i in range(vector.shape[0]):
                self.null_part[i] = self.shift * vector[i]
            self.solve(self.null_part)
            for i in range(vector.shape[0]):
                vector[i] -= self.null_part[i]
                self.leftover[i] += weight * vector[i]
            if self.work > LONG_WORK:
                check_interrupt()
            removed = largest(self.null_part)
            if not tolerance * largest(vector) < removed < 0.25 * previous:
                break
            previous = removed
        return 0

    cdef double keep_range_part(self, double[::1] vector) except -1:
        """Project onto the range of A. Returns the size of the rest, relative to the vector."""
        if not self.singular:
            return 0
        cdef index_t i
        cdef double size = largest(vector), change, previous = INFINITY
        cdef double[::1] rest = np.array(vector), regained = self.residual
        with nogil:
            vector[:] = 0
            # Filtering also takes a little of the range, which later rounds win back.
            for _ in range(MAX_FILTERS):
                regained[:] = rest
                self.filter(regained, EPSILON, 0)
                for i in range(vector.shape[0]):
                    vector[i] += regained[i]
                    rest[i] -= regained[i]
                change = largest(regained)
                if not 1e-13 * size < min(change, largest(rest)) or change > 0.25 * previous:
                    break
                previous = change
        return largest(rest) / size if 0 < size < INFINITY else 0

    cdef int solve_with_care(self, bint filter_first) except -1 nogil:
        """Turn the residual r into y, and add to `leftover` what r - A A'y would be, unrounded."""
        cdef index_t i, rows = self.matrix.rows
        # Rounding leaves a trace in the null space of A', which the solve divides by the shift.
        if self.singular and filter_first:
            for i in range(rows):
                self.leftover[i] += self.residual[i]
            self.filter(self.residual, 1e-3, 0)
            for i in range(rows):
                self.leftover[i] -= self.residual[i]
        self.solve(self.residual)
        for i in range(rows):
            self.leftover[i] += self.shift * self.residual[i]
        if self.singular:
            self.filter(self.residual, 1e-3, self.shift)
        return 0

    cdef double refine(self, double[::1] point, const double[::1] target, double[::1] multipliers,
                       double accuracy) except -1 nogil:
        """Move the point by -A'y until A point = target, and add y to the multipliers.

        The target (zero) and the multipliers may be None. `accuracy` is relative to the new point,
        however short it is (Gould, Hribar and Nocedal 2001). Returns the last error.

        Each pass adds rounding in proportion to its y, which stays huge while it works on singular
        values near sqrt(shift). So once the `leftover` that is due to the shift stops falling, it
        is accepted, and the last passes remove the rounding alone.
        """
        cdef index_t i, rows = self.matrix.rows
        cdef int count
        cdef double error = 0, size, start = 0, previous = INFINITY, left, previous_left = INFINITY
        cdef bint careful = not self.leak <= SUSPECT_LEAK, accepted = False
        for count in range(MAX_REFINEMENTS):
            size = largest(point)
            if size == 0:
                self.residual[:] = 0
            else:
                self.matrix.multiply(first_of(point), <double *>first_of(self.residual))
            if target is not None:
                for i in range(rows):
                    self.residual[i] -= target[i]
            if count == 0:
                start = size
            elif careful and not accepted:
                left = largest(self.leftover)
                accepted = not accuracy * size < left < 0.5 * previous_left
                accepted |= count > MAX_REFINEMENTS - 6
                previous_left, previous = left, INFINITY
            if accepted:
                for i in range(rows):
                    self.residual[i] -= self.leftover[i]
            elif careful:
                self.leftover[:] = 0
            error = largest(self.residual)
            if size < EPSILON * start and error > 0.01 * size or size < EPSILON * EPSILON * start:
                point[:] = 0  # nothing but rounding was left of it
                return 0
            if not (accuracy * size if count else 0) < error < 0.5 * previous:
                break
            previous = error if count else INFINITY  # the first pass may well raise the residual
            if careful:
                self.solve_with_care(count > 0)
            else:
                self.solve(self.residual)
            self.matrix.multiply_transposed(&self.residual[0], &self.correction[0])
            for i in range(point.shape[0]):
                point[i] -= self.correction[i]
            if multipliers is not None:
                for i in range(rows):
                    multipliers[i] -= self.residual[i]
            if self.work > LONG_WORK:
                check_interrupt()
        return error
