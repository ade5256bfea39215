"""The optimality conditions at one point, measured in the user's units."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from .common cimport index_t, require_length
from .sparse cimport SparseMatrix

cdef double ROUNDING = 1e-15  # of a sum, relative to its terms


cdef inline double slackness(
    double multiplier, double value, double lower, double upper
) noexcept nogil:
    """A positive multiplier must press on the upper limit, a negative one on the lower."""
    cdef double gap = upper - value if multiplier > 0 else value - lower
    return max(0.0, min(1.0, gap))


cdef class Conditions:
    """The limits of one problem, and the sizes below which its errors count as absolute."""

    cdef const double[::1] lower, upper, constraint_lower, constraint_upper, row_floor
    cdef double sign, gradient_floor
    cdef double[::1] terms

    def __init__(self, lower, upper, constraint_lower, constraint_upper, double sign,
                 double gradient_floor, row_floor):
        self.lower, self.upper, self.row_floor = lower, upper, row_floor
        self.constraint_lower, self.constraint_upper = constraint_lower, constraint_upper
        self.sign, self.gradient_floor = sign, gradient_floor
        self.terms = np.empty(len(lower))
        require_length(len(upper), len(lower))
        require_length(len(constraint_lower), len(row_floor))
        require_length(len(constraint_upper), len(row_floor))

    def measure(self, const double[::1] x, double objective, const double[::1] constraints,
                const double[::1] gradient, SparseMatrix jacobian not None,
                const double[::1] multipliers):
        """The bound multipliers, then the fields of `Errors` in their order."""
        cdef index_t n = self.lower.shape[0], m = self.row_floor.shape[0], i, j, k
        require_length(x.shape[0], n)
        require_length(gradient.shape[0], n)
        require_length(jacobian.columns, n)
        require_length(constraints.shape[0], m)
        require_length(multipliers.shape[0], m)
        require_length(jacobian.rows, m)
        bound_multipliers = np.empty(n)
        cdef double[::1] z = bound_multipliers
        cdef double largest = 0, squares = 0, relative = 0, error = 0, weighted = 0, check = 0
        cdef double steepest = 0, change = fabs(objective), scale
        cdef double nearest, excess, steepness, size, entry, residual, slack
        for j in range(n):
            z[j], self.terms[j] = -gradient[j], 0
            if self.lower[j] < self.upper[j]:
                steepest = max(steepest, fabs(gradient[j]))
                change = max(change, fabs(gradient[j] * x[j]))
        scale = max(steepest, self.gradient_floor)
        for i in range(m):
            steepness = size = 0
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                j, entry = jacobian.column_of[k], jacobian.entries[k]
                z[j] -= entry * multipliers[i]
                self.terms[j] += fabs(entry * multipliers[i])
                if self.lower[j] < self.upper[j]:
                    steepness = max(steepness, fabs(entry))
                    size += fabs(entry * x[j])
            nearest = min(max(constraints[i], self.constraint_lower[i]), self.constraint_upper[i])
            excess = fabs(constraints[i] - nearest)
            largest, squares = max(largest, excess), squares + excess * excess
            # Steepness excuses a violation only as far as the row's terms are large too.
            relative = max(
                relative, excess / max(self.row_floor[i], fabs(nearest), min(steepness, size)))
            error = max(error, fabs(multipliers[i]) * slackness(
                self.sign * multipliers[i], nearest, self.constraint_lower[i],
                self.constraint_upper[i]))
            check += multipliers[i] + constraints[i]
        for j in range(n):
            if self.lower[j] == self.upper[j]:
                continue
            check += z[j]
            slack = slackness(self.sign * z[j], x[j], self.lower[j], self.upper[j])
            # The cap keeps huge multipliers from hiding a real error behind their rounding.
            residual = fabs(z[j]) * slack - min(ROUNDING * self.terms[j], 1e-6 * scale)
            error = max(error, residual)
            if slack == 1:
                weighted = max(weighted, residual * fabs(x[j]))
                z[j] = 0
        if not isfinite(check + change):
            error = weighted = INFINITY
        return (bound_multipliers, largest, sqrt(squares), relative, error / scale,
                weighted / max(change, self.gradient_floor), scale)
