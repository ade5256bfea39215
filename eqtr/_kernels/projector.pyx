"""Projections, least-norm steps and multipliers, refined from any factor of A A' + shift I.

A is the Jacobian with rows of unit length. The small shift means that no back end has to decide
which rows are dependent, a choice that sparse factorisations cannot make stably: singular values
of A below sqrt(shift) count as zero, and refinement undoes the shift for the others.
"""

from time import perf_counter

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isfinite, log, sqrt
from libc.stdint cimport uint64_t

from .common cimport check_interrupt, index_t, inner, require_length
from .sparse cimport SparseMatrix

cdef double EPSILON = 2.220446049250313e-16
cdef double ACCURACY = 16 * EPSILON  # the backward error at which refinement stops
cdef double SUSPECT_LEAK = 1e-6  # a null vector leaves less than this of one sample in a million
cdef double SINGULAR_LEAK = 0.1
cdef int MAX_REFINEMENTS = 30
cdef int MAX_FILTERS = 8
cdef index_t LONG_WORK = 1_000_000


cdef inline double largest(const double[::1] vector) noexcept nogil:
    cdef index_t i
    cdef double even = 0, odd = 0
    for i in range(0, vector.shape[0] - 1, 2):
        even, odd = max(even, fabs(vector[i])), max(odd, fabs(vector[i + 1]))
    if vector.shape[0] % 2:
        even = max(even, fabs(vector[vector.shape[0] - 1]))
    return max(even, odd)


cdef class NormalFactor:
    """A factorisation of M = A A' + shift I. Subclasses supply `solve`, then call `probe`."""

    def __init__(self, SparseMatrix matrix not None, double shift):
        self.matrix, self.shift = matrix, shift

    cdef int solve(self, double[::1] vector) except -1 nogil:
        """Overwrite the vector with inv(M) times it."""
        return 0

    def log_determinant(self):
        return 0.0

    @property
    def entries(self):
        """How many numbers a solve reads."""
        return 0

    cdef int probe(self) except -1:
        """shift * inv(M) projects onto the null space of A': see how much of a vector survives.

        That `leak` is about shift / (shift + s^2), for the least singular value s of A, and is
        also the rate at which refinement converges.
        """
        cdef index_t i, rows = self.matrix.rows
        cdef uint64_t state = 0
        cdef double[::1] sample = np.empty(rows)
        with nogil:
            for i in range(rows):
                state = state * 6364136223846793005ULL + 1442695040888963407ULL  # Knuth's MMIX
                sample[i] = self.shift * (1 + (state >> 11 & 0xFFFFFFFFULL) / 4294967296.0)
                if state >> 63:
                    sample[i] = -sample[i]
            self.solve(sample)
        self.leak = sqrt(inner(sample, sample))
        if self.leak > SUSPECT_LEAK:  # a step of the power method takes the luck out of it
            with nogil:
                for i in range(rows):
                    sample[i] *= self.shift / self.leak
                self.solve(sample)
            self.leak = sqrt(inner(sample, sample))
        self.singular = not self.leak <= SINGULAR_LEAK
        if self.singular:
            self.null_sample, self.null_part = sample, np.empty(rows)
        return 0

    cdef double remove_null_part(self, double[::1] vector, double tolerance) except -1 nogil:
        """Leave the part in the range of A, and return the size of what was removed."""
        cdef index_t i
        cdef double removed, total = 0, previous = INFINITY
        for _ in range(MAX_FILTERS):
            for i in range(vector.shape[0]):
                self.null_part[i] = self.shift * vector[i]
            self.solve(self.null_part)
            for i in range(vector.shape[0]):
                vector[i] -= self.null_part[i]
            removed = largest(self.null_part)
            total += removed
            if not tolerance * largest(vector) < removed < 0.25 * previous:
                break
            previous = removed
        return total


cdef tuple equilibrate(SparseMatrix jacobian):
    """The matrix with rows of unit length, and the scales. Rows that are not finite become zero."""
    cdef index_t i, k
    cdef double peak, total, factor
    values = np.empty(jacobian.entries.shape[0])
    cdef double[::1] out = values, scale = np.empty(jacobian.rows)
    with nogil:
        for i in range(jacobian.rows):
            peak = total = 0
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                peak = max(peak, fabs(jacobian.entries[k]))
            factor = 1 / peak if peak > 1e-290 else 0
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                total += (factor * jacobian.entries[k]) ** 2
            factor = factor / sqrt(total) if total > 0 else 0
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                out[k] = factor * jacobian.entries[k] if factor > 0 else 0
            scale[i] = factor if isfinite(total) else NAN
    return jacobian.with_values(values), scale


cdef class Projector:
    """The base of all back ends, which supply `analyze` and `factorize`. Not for two threads."""

    def analyze(self, SparseMatrix pattern):
        """Do the work that depends on the pattern alone."""
        raise NotImplementedError

    def factorize(self, SparseMatrix matrix, shift=None):
        """A new NormalFactor, with at least the given shift or else the back end's choice."""
        raise NotImplementedError

    def factor(self, SparseMatrix jacobian not None):
        cdef SparseMatrix previous = self.jacobian
        started = perf_counter()
        # An interrupt must not leave one matrix's factor beside another's workspace.
        self.jacobian = self.normal = self.weighted = None
        scaled, self.row_scale = equilibrate(jacobian)
        if previous is None or not jacobian.same_pattern(previous):
            self.residual, self.correction = np.empty(jacobian.rows), np.empty(jacobian.columns)
            if jacobian.entries.shape[0]:
                self.analyze(jacobian)
        if jacobian.entries.shape[0]:
            self.normal = self.factorize(scaled)
        else:
            self.normal = NormalFactor(scaled, 1.0)
            self.normal.probe()
        self.known_rank = -1 if self.normal.singular else jacobian.rows
        self.work = 2 * (self.normal.entries + jacobian.entries.shape[0]) + jacobian.columns
        self.jacobian = jacobian
        self.factor_seconds += perf_counter() - started

    cdef int require_factor(self) except -1:
        if self.jacobian is None:
            raise ValueError("the projector has no Jacobian: call factor first")
        return 0

    @property
    def rank(self):
        """The numerical rank. If it may be deficient, the first look costs a factorisation."""
        self.require_factor()
        cdef SparseMatrix matrix = self.normal.matrix
        cdef NormalFactor other
        if self.known_rank < 0 and matrix.entries.shape[0]:
            # det M has one factor of the shift for each zero singular value.
            started = perf_counter()
            other = self.factorize(matrix, 4 * self.normal.shift)
            growth = other.log_determinant() - self.normal.log_determinant()
            nullity = growth / log(other.shift / self.normal.shift)
            nullity = round(nullity) if isfinite(nullity) else 1
            self.known_rank = max(0, min(matrix.rows - max(nullity, 0), matrix.columns))
            self.factor_seconds += perf_counter() - started
        return max(self.known_rank, 0)

    cdef int refine(self, NormalFactor normal, double[::1] point, const double[::1] target,
                    double[::1] multipliers, double accuracy) except -1 nogil:
        """Move the point by -A'y until A point = target, and add y to the multipliers.

        The target (zero) and the multipliers may be None. The error is measured against the new
        point, however short it is: Gould, Hribar and Nocedal (2001), section 5.
        """
        cdef index_t i
        cdef int count
        cdef double error, size, previous = INFINITY, start = 0
        cdef double[::1] residual = self.residual, correction = self.correction
        for count in range(MAX_REFINEMENTS):
            normal.matrix.multiply(point, residual)
            if target is not None:
                for i in range(residual.shape[0]):
                    residual[i] -= target[i]
            error, size = largest(residual), largest(point)
            if count == 0:
                start = size
            if not (0 if count == 0 else accuracy * size) < error < 0.7 * previous:
                break
            if size < EPSILON * EPSILON * start or (size < EPSILON * start and error > 0.01 * size):
                for i in range(point.shape[0]):  # nothing but rounding is left of it
                    point[i] = 0
                break
            # The first pass may raise the residual of an ill-conditioned system.
            previous = error if count else INFINITY
            # Rounding leaves a trace in the null space of A', which the solve divides by the shift.
            if normal.singular and count:
                normal.remove_null_part(residual, 1e-3)
            normal.solve(residual)
            if normal.singular:
                normal.remove_null_part(residual, 1e-3)
            normal.matrix.multiply_transposed(residual, correction)
            for i in range(point.shape[0]):
                point[i] -= correction[i]
            if multipliers is not None:
                for i in range(residual.shape[0]):
                    multipliers[i] -= residual[i]
            if self.work > LONG_WORK:
                check_interrupt()
        return 0

    cdef int project_in_place(self, double[::1] vector, double accuracy) except -1 nogil:
        if self.jacobian.rows:
            self.refine(self.normal, vector, None, None, accuracy)
        return 0

    def project(self, const double[::1] vector not None):
        """The nearest vector in the null space of J."""
        self.require_factor()
        require_length(vector.shape[0], self.jacobian.columns)
        out = np.empty(vector.shape[0])
        cdef double[::1] point = out
        with nogil:
            point[:] = vector
            self.project_in_place(point, ACCURACY)
        return out

    def multipliers(self, const double[::1] gradient not None):
        """A y that minimises |gradient + J'y|. Dependent rows share their part evenly."""
        self.require_factor()
        require_length(gradient.shape[0], self.jacobian.columns)
        out = np.zeros(self.jacobian.rows)
        cdef double[::1] multipliers = out, point = np.empty(gradient.shape[0])
        cdef index_t i
        with nogil:
            point[:] = gradient
            self.refine(self.normal, point, None, multipliers, ACCURACY)
            for i in range(multipliers.shape[0]):
                multipliers[i] *= self.row_scale[i]
        return out

    def least_norm(self, const double[::1] target not None):
        """The shortest d that minimises |J d - target|."""
        self.require_factor()
        require_length(target.shape[0], self.jacobian.rows)
        out = np.zeros(self.jacobian.columns)
        cdef double[::1] point = out, scaled = np.empty(target.shape[0])
        cdef NormalFactor normal = self.normal
        cdef index_t i
        cdef double removed = 0
        with nogil:
            for i in range(target.shape[0]):
                scaled[i] = self.row_scale[i] * target[i]
            if normal.singular:
                removed = normal.remove_null_part(scaled, ACCURACY)
        if removed > 1e-11 * largest(scaled):
            # The rows conflict, so their lengths decide the compromise.
            self.factor_weighted()
            normal = self.weighted
            for i in range(target.shape[0]):
                scaled[i] = self.weighted_scale[i] * target[i]
            if normal.singular:
                with nogil:
                    normal.remove_null_part(scaled, ACCURACY)
        with nogil:
            self.refine(normal, point, scaled, None, ACCURACY)
        return out

    cdef int factor_weighted(self) except -1:
        """Factor again, with one common scale for all rows that take part in a dependence."""
        if self.weighted is not None:
            return 0
        started = perf_counter()
        scale = np.array(self.row_scale)
        dependent = (np.abs(self.normal.null_sample) > 1e-10) & (scale > 0)
        common = scale.min(where=dependent, initial=INFINITY)
        if (scale[dependent] > common * (1 + ACCURACY)).any():
            ratio = np.divide(common, scale, out=np.ones(scale.size), where=dependent)
            self.weighted_scale = scale * ratio
            matrix = self.normal.matrix.scaled(ratio, None)
            self.weighted = self.factorize(matrix, self.normal.shift)
        else:
            self.weighted, self.weighted_scale = self.normal, self.row_scale
        self.factor_seconds += perf_counter() - started
        return 0
