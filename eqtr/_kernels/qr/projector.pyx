"""Null-space projections, least-norm steps and multipliers for a Jacobian of any shape and rank."""

from time import perf_counter

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isfinite, log, sqrt

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.qr.normal_factor cimport NormalFactor
from eqtr._kernels.basics.sparse cimport SparseMatrix

cdef double ACCURACY = 4e-15  # the backward error at which refinement stops
cdef double EVEN = 0.25  # a diagonal within this factor is not worth a preconditioner
cdef double LEAST_WEIGHT = 1e-10  # of the largest, which bounds the harm to the condition of J


cdef tuple equilibrate(SparseMatrix jacobian):
    """The matrix with rows of unit length, and the scales. Rows that are not finite become zero."""
    cdef index_t i, k
    cdef double peak, total, factor
    values = np.empty(jacobian.count)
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


cdef object evening_scale(hessian):
    """|diagonal|^(-1/2) of the Hessian's sparse part, up to a factor; None if it is no help."""
    cdef SparseMatrix lower = hessian.lower
    cdef index_t i, j, k
    if hessian.product is not None:
        return None
    diagonal = np.zeros(hessian.size) if hessian.diagonal is None else np.array(hessian.diagonal)
    others = np.zeros(hessian.size)
    cdef double[::1] own = diagonal, beside = others
    for i in range(0 if lower is None else lower.rows):
        for k in range(lower.row_start[i], lower.row_start[i + 1]):
            j = lower.column_of[k]
            if j == i:
                own[i] += lower.entries[k]
            else:
                beside[i] += fabs(lower.entries[k])
                beside[j] += fabs(lower.entries[k])
    sizes = np.where(diagonal == 0, others, abs(diagonal))
    largest = sizes.max(initial=0)
    if not 0 < largest < INFINITY or sizes.min() > EVEN * largest:
        return None
    sizes /= largest
    floor = max(LEAST_WEIGHT, 1e-3 * sizes.min(where=sizes > 0, initial=1))
    return 1 / np.sqrt(np.maximum(sizes, floor))


cdef object shortest(NormalFactor normal, const double[::1] target):
    out = np.zeros(normal.matrix.columns)
    cdef double[::1] point = out
    with nogil:
        normal.refine(point, target, None, ACCURACY)
    return out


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
        # An interrupt must not leave one matrix's factor beside another's analysis.
        self.jacobian = self.normal = self.weighted = self.metric = self.metric_hessian = None
        scaled, self.row_scale = equilibrate(jacobian)
        if jacobian.count:
            if previous is None or not jacobian.same_pattern(previous):
                self.analyze(jacobian)
            self.normal = self.factorize(scaled)
        else:
            self.normal = NormalFactor(scaled)
        self.known_rank = -1 if self.normal.singular else jacobian.rows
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
        if self.known_rank < 0 and matrix.count:
            # det M has one factor of the shift for each zero singular value.
            started = perf_counter()
            other = self.factorize(matrix, 4 * self.normal.shift)
            growth = other.log_determinant() - self.normal.log_determinant()
            nullity = growth / log(other.shift / self.normal.shift)
            nullity = round(nullity) if isfinite(nullity) else 1
            self.known_rank = max(0, min(matrix.rows - max(nullity, 0), matrix.columns))
            self.factor_seconds += perf_counter() - started
        return max(self.known_rank, 0)

    def in_metric(self, hessian):
        """The factor of J S, and the diagonal S that evens out the Hessian's; or None."""
        self.require_factor()
        require_length(hessian.size, self.jacobian.columns)
        if hessian is not self.metric_hessian:
            started, self.metric, self.metric_hessian = perf_counter(), None, None
            if (stretch := evening_scale(hessian)) is not None:
                scaled = equilibrate(self.normal.matrix.scaled(None, stretch))[0]
                if scaled.values.size:
                    self.metric = self.factorize(scaled, self.normal.shift), stretch
                else:
                    self.metric = self.normal, stretch
            self.metric_hessian = hessian
            self.factor_seconds += perf_counter() - started
        return self.metric

    def project(self, const double[::1] vector not None):
        """The nearest vector in the null space of J."""
        self.require_factor()
        require_length(vector.shape[0], self.jacobian.columns)
        out = np.empty(vector.shape[0])
        cdef double[::1] point = out
        with nogil:
            point[:] = vector
            if self.jacobian.rows:
                self.normal.refine(point, None, None, ACCURACY)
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
            self.normal.refine(point, None, multipliers, ACCURACY)
            for i in range(multipliers.shape[0]):
                multipliers[i] *= self.row_scale[i]
        return out

    def least_norm(self, const double[::1] target not None):
        """The shortest d that minimises |J d - target|."""
        self.require_factor()
        require_length(target.shape[0], self.jacobian.rows)
        cdef double[::1] scaled = np.empty(target.shape[0])
        cdef index_t i
        for i in range(target.shape[0]):
            scaled[i] = self.row_scale[i] * target[i]
        if not self.normal.singular:
            return shortest(self.normal, scaled)
        # Independent rows can all be met. They are kept apart, as their step may be huge, and
        # would hide a conflict among the others.
        dependent = (np.abs(self.normal.null_sample) > 1e-10) & np.greater(self.row_scale, 0)
        bound, free = np.where(dependent, scaled, 0), np.where(dependent, 0, scaled)
        if self.normal.keep_range_part(bound) > 10 * sqrt(self.normal.shift):
            # The rows conflict, so their lengths decide the compromise.
            self.factor_weighted(dependent)
            if self.weighted is not self.normal:
                bound = self.common_scale * np.where(dependent, target, 0)
                self.weighted.keep_range_part(bound)
                return shortest(self.weighted, bound) + shortest(self.normal, free)
        return shortest(self.normal, bound + free)

    cdef int factor_weighted(self, dependent) except -1:
        """Factor again, with one common scale for all rows that take part in a dependence."""
        if self.weighted is not None:
            return 0
        started = perf_counter()
        scale = np.asarray(self.row_scale)
        self.common_scale = scale.min(where=dependent, initial=INFINITY)
        if (scale[dependent] > self.common_scale * (1 + ACCURACY)).any():
            ratio = np.divide(self.common_scale, scale, np.ones(scale.size), where=dependent)
            matrix = self.normal.matrix.scaled(ratio, None)
            self.weighted = self.factorize(matrix, self.normal.shift)
        else:
            self.weighted = self.normal
        self.factor_seconds += perf_counter() - started
        return 0
