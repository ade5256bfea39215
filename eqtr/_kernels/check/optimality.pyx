"""The optimality conditions at one point, measured so that no choice of units shows in them.

docs/statuses.md defines each measure. A *stake* is a slope of the objective times a length.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.span cimport entries, entries_or_null, places
from eqtr._kernels.basics.sparse cimport SparseMatrix

cdef double DEPTH = 1e-3  # the least size of a variable, over the distance that it has come
cdef double LEAST_DIGIT = 1e-10  # and over its magnitude
cdef double UNMOVED = 1e-5  # and, if it starts at zero, over its first estimate,
cdef double LARGEST_GUESS = 1e3  # which is trusted only so far; a lower one tightens the check
cdef double FINEST = 1e-2  # of the first estimate: the most that differences may add to a size
cdef double ROUNDING = 1e-13  # of a value, with a margin for the sums that make it
cdef double LEAST_SHARE = 1e-7  # of the largest stake, below which a stake counts as none
cdef double CANCELLATION = 1e-15  # the rounding of J'y, over its terms
cdef double MOST_CANCELLED = 1e3  # the largest stake grows by at most this, to allow for that
cdef double CURVED = 1e-2  # the share of its size over which curvature counts
cdef double DWARFED = 1e10  # multipliers' terms this far above the stakes leave only rounding
cdef double GROWTH = 10  # of a stake, beyond the objective's first size and its change
cdef double SINGULAR = 6  # curvature this far above the slope's change lasts only a short way
cdef double TRACE = 1e-7  # of the least stake, down to which such a variable is followed
cdef double START_SHARE = 1e-4  # of the objective's first size, that the rough measure keeps


cdef inline double room(double force, double value, double lower, double upper) noexcept nogil:
    """A positive multiplier presses on the upper limit, a negative one on the lower."""
    return max(0.0, upper - value if force > 0 else value - lower)


cdef inline double ratio(double error, double scale) noexcept nogil:
    """At most one. No error on no scale is none."""
    return 0.0 if error <= 0 else error / scale if error < scale else 1.0


cdef class Errors:
    """What `Conditions.measure` found. The arrays are in the user's units and order."""

    cdef readonly object bound_multipliers, sizes, reach, row_sizes
    cdef readonly double violation, violation_norm  # the largest and the 2-norm, as they stand
    cdef readonly double relative_violation, optimality
    cdef readonly double own_optimality  # with huge multipliers counted among the terms
    cdef readonly double resolution  # the optimality error that inexact slopes could hide
    cdef readonly double rough_violation, rough_optimality  # guides for a method, and no proof
    cdef readonly double largest_stake, least_stake, largest_force

    @staticmethod
    def undefined(index_t size):
        cdef Errors errors = Errors()
        errors.bound_multipliers = np.zeros(size)
        errors.violation = errors.relative_violation = errors.optimality = NAN
        return errors

    def unresolved(self):
        self.resolution = INFINITY
        return self

    @property
    def worst(self):
        return max(self.relative_violation, self.optimality)

    @property
    def rough(self):
        return max(self.rough_violation, self.rough_optimality)


cdef class Surroundings:
    """How much the slopes change, and how steep the rows get, as x moves by its sizes."""

    cdef const double[::1] objective, lagrangian, rows

    def __init__(self, objective, lagrangian, rows):
        self.objective, self.lagrangian, self.rows = objective, lagrangian, rows
        require_length(self.lagrangian.shape[0], self.objective.shape[0])


cdef class Conditions:
    """The limits of one problem, its start, and the first estimate of its sizes."""

    cdef const double[::1] lower, upper, constraint_lower, constraint_upper
    cdef const double[::1] origin, estimate, size_caps, row_caps
    cdef double sign, objective_estimate, objective_cap, tolerance, rounding
    # These last for one `measure`: those of its `Errors`, and then its work space.
    cdef double *size
    cdef double *reach
    cdef double *slope
    cdef double *row_size
    cdef double *forces
    cdef double *terms
    cdef double *bend
    cdef double *stiffness
    cdef double *noise
    cdef double *row_reach
    cdef double *row_noise
    cdef double rough_stake, stake_cap

    def __init__(self, bounds, limits, double sign, origin, estimate, double objective_estimate,
                 caps, double tolerance):
        """`caps` are the user's sizes of the variables, the rows and the objective, or None."""
        self.lower, self.upper = bounds
        self.constraint_lower, self.constraint_upper = limits
        self.origin, self.estimate, self.objective_estimate = origin, estimate, objective_estimate
        self.size_caps, self.row_caps = caps[0], caps[1]
        self.objective_cap = INFINITY if caps[2] is None else caps[2]
        self.sign, self.tolerance, self.rounding = sign, tolerance, min(ROUNDING, tolerance)
        cdef index_t n = self.lower.shape[0], m = self.constraint_lower.shape[0]
        for vector in (bounds[1], origin, estimate, origin if caps[0] is None else caps[0]):
            require_length(len(vector), n)
        for vector in (limits[1], caps[1]):
            require_length(len(vector), m)

    def measure(self, variables, double change, values, slopes, SparseMatrix jacobian not None,
                forces, SparseMatrix hessian=None, double weight=1, Surroundings around=None,
                doubts=None, finest=None):
        """The constraints have these `values`, the objective these `slopes`, and the multipliers
        are `forces`. `change` is the objective's since the start.

        `hessian` is the lower triangle of `weight` times the Lagrangian's.

        With differences, `doubts` bound the error of the Lagrangian's gradient, and `finest` are
        the least sizes that their steps can resolve.
        """
        cdef index_t n = self.lower.shape[0], m = self.constraint_lower.shape[0]
        cdef const double *x = entries(variables, n)
        cdef const double *gradient = entries(slopes, n)
        cdef const double *constraints = entries(values, m)
        cdef const double *multipliers = entries(forces, m)
        cdef const double *doubt = entries_or_null(doubts, n)
        require_length(jacobian.columns, n)
        require_length(jacobian.rows, m)
        if hessian is not None:
            require_length(hessian.rows, n)
            require_length(hessian.columns, n)
        if around is not None:
            require_length(around.objective.shape[0], n)
            require_length(around.rows.shape[0], m)
        cdef Errors errors = Errors.__new__(Errors)
        errors.bound_multipliers, errors.row_sizes = np.empty(n), np.empty(m)
        errors.sizes, errors.reach = np.empty(n), np.empty(n)
        self.slope, self.row_size = places(errors.bound_multipliers, n), places(errors.row_sizes, m)
        self.size, self.reach = places(errors.sizes, n), places(errors.reach, n)
        work = np.empty(5 * n + 2 * m)
        self.forces = places(work, 5 * n + 2 * m)
        self.terms, self.bend = self.forces + n, self.forces + 2 * n
        self.stiffness, self.noise = self.forces + 3 * n, self.forces + 4 * n
        self.row_reach, self.row_noise = self.forces + 5 * n, self.forces + 5 * n + m
        # Variables that run far out swell the stakes, even where those cancel.
        self.stake_cap = GROWTH * max(self.objective_estimate, fabs(change))
        self.stake_cap = min(self.stake_cap, self.objective_cap)
        self.find_sizes(x, entries_or_null(finest, n))
        self.measure_violation(errors, x, constraints, gradient, jacobian, multipliers, around)
        self.gather_terms(errors, x, gradient, hessian, 1 / weight, around)
        self.measure_variables(errors, x, doubt)
        self.measure_rows(errors, constraints, jacobian, multipliers)
        if errors.largest_force > DWARFED * errors.largest_stake > 0:
            errors.optimality = 1
        return errors

    cdef void find_sizes(self, const double *x, const double *finest) noexcept nogil:
        """The distance come, which no shift changes; or the magnitude, if the start was far."""
        cdef index_t j
        cdef double come, size, width
        for j in range(self.lower.shape[0]):
            come, width = fabs(x[j] - self.origin[j]), self.upper[j] - self.lower[j]
            size = min(come, max(fabs(x[j]), DEPTH * come))
            if self.origin[j] == 0:
                size = max(size, UNMOVED * min(self.estimate[j], LARGEST_GUESS))
            if finest:
                size = max(size, min(finest[j], FINEST * self.estimate[j]))
            if self.size_caps is not None:
                size = min(size, self.size_caps[j])
            self.size[j] = min(width, max(size, LEAST_DIGIT * fabs(x[j])))
            self.reach[j] = min(width, max(self.size[j], come, self.estimate[j]))

    cdef void measure_violation(
        self, Errors errors, const double *x, const double *constraints,
        const double *gradient, SparseMatrix jacobian, const double *multipliers,
        Surroundings around,
    ) noexcept nogil:
        """The same pass over the Jacobian gives -(gradient + J'y), and the terms of J'y."""
        cdef index_t i, j, k
        cdef double entry, size, reach, terms, nearest, excess, squares = 1
        for j in range(self.lower.shape[0]):
            self.slope[j], self.forces[j] = -gradient[j], 0
        for i in range(jacobian.rows):
            size = reach = terms = 0
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                j, entry = jacobian.column_of[k], jacobian.entries[k]
                self.slope[j] -= entry * multipliers[i]
                if self.size[j] > 0:
                    self.forces[j] += fabs(entry * multipliers[i])
                    size = max(size, fabs(entry) * self.size[j])
                    reach += fabs(entry) * self.reach[j]
                    terms += fabs(entry * x[j])
            if around is not None:
                size = max(size, CURVED * around.rows[i])
            size = min(size, self.row_caps[i])
            nearest = min(max(constraints[i], self.constraint_lower[i]), self.constraint_upper[i])
            self.row_noise[i] = self.rounding * max(terms, fabs(nearest))
            self.row_size[i] = size = max(size, self.row_noise[i] / self.tolerance)
            errors.largest_force = max(errors.largest_force, fabs(multipliers[i]) * size)
            self.row_reach[i] = reach = max(size, reach)
            excess = fabs(constraints[i] - nearest)
            if excess > errors.violation:  # scaled, so that no square overflows
                squares, errors.violation = 1 + squares * (errors.violation / excess) ** 2, excess
            elif excess > 0:
                squares += (excess / errors.violation) ** 2
            errors.relative_violation = max(errors.relative_violation, ratio(excess, size))
            if excess > 0:
                errors.rough_violation = max(errors.rough_violation, excess / (reach + excess))
        errors.violation_norm = errors.violation * sqrt(squares)

    cdef void gather_terms(self, Errors errors, const double *x, const double *gradient,
                           SparseMatrix hessian, double factor, Surroundings around) noexcept nogil:
        """Each variable's own terms, and the range of the stakes."""
        cdef index_t i, j, k, n = self.lower.shape[0]
        cdef double entry, own, gap, least = INFINITY, free = 0, digits = INFINITY
        for j in range(n):
            self.terms[j] = self.stiffness[j] = self.noise[j] = 0
            if self.size[j] > 0:
                digits = min(digits, fabs(x[j]) / self.size[j])
        for i in range(n if hessian is not None else 0):
            for k in range(hessian.row_start[i], hessian.row_start[i + 1]):
                j, entry = hessian.column_of[k], factor * fabs(hessian.entries[k])
                if not entry < INFINITY:
                    continue
                self.terms[i] += entry * self.size[j]
                self.noise[i] += entry * fabs(x[j])
                if j == i:
                    self.stiffness[i] = entry
                else:
                    self.terms[j] += entry * self.size[i]
                    self.noise[j] += entry * fabs(x[i])
        self.rough_stake = START_SHARE * self.objective_estimate
        for j in range(n):
            if self.size[j] == 0:
                continue
            own = fabs(gradient[j])
            gap = min(x[j] - self.lower[j], self.upper[j] - x[j])
            if around is None:
                self.stiffness[j] = 0
            else:
                own += CURVED * around.objective[j]
                self.noise[j] = max(self.noise[j], digits * around.lagrangian[j])
                if gap < self.size[j] and (
                    self.stiffness[j] * self.size[j] > SINGULAR * around.lagrangian[j]
                ):
                    self.terms[j] = around.lagrangian[j]
                else:
                    self.terms[j], self.stiffness[j] = max(self.terms[j], around.lagrangian[j]), 0
            self.bend[j], self.terms[j] = self.terms[j], CURVED * self.terms[j]
            self.rough_stake = max(self.rough_stake, own * self.reach[j])
            errors.largest_stake = max(errors.largest_stake,
                                       min(own * self.size[j], self.stake_cap),
                                       self.rounding / self.tolerance * fabs(gradient[j] * x[j]))
            free = max(free, own * min(gap, self.size[j]))
            if own > 0:
                least = min(least, (own + self.terms[j]) * self.reach[j])
            self.terms[j] += fabs(gradient[j]) + self.forces[j]
        errors.least_stake = min(max(least, LEAST_SHARE * free), errors.largest_stake)

    cdef void measure_variables(
        self, Errors errors, const double *x, const double *doubt
    ) noexcept nogil:
        """Also leaves a bound multiplier only where a bound is near."""
        cdef index_t j
        cdef double slope, gap, length, least, scale, share, own, whole
        for j in range(self.lower.shape[0]):
            if self.upper[j] - self.lower[j] <= LEAST_DIGIT * fabs(x[j]):  # as good as fixed
                continue
            slope = fabs(self.slope[j])
            if not isfinite(slope + self.terms[j]):
                errors.optimality = errors.own_optimality = errors.rough_optimality = INFINITY
                return
            gap = room(self.sign * self.slope[j], x[j], self.lower[j], self.upper[j])
            gap -= CANCELLATION * fabs(x[j])
            slope -= min(0.1 * self.rounding * self.noise[j], 1e-3 * self.terms[j])
            # Where the slope changes fast, as that of x log x near zero, a small gap is not none.
            length, least = self.size[j], errors.least_stake
            if self.stiffness[j] > 0:
                length, least = min(length, self.terms[j] / self.stiffness[j]), TRACE * least
            scale = CANCELLATION / self.tolerance * self.forces[j] * self.size[j]
            scale = min(max(scale, errors.largest_stake), MOST_CANCELLED * errors.largest_stake)
            # Each measure is in proportion to the slope.
            own = min(ratio(gap, length) / self.terms[j] if self.terms[j] > 0 else INFINITY,
                      min(gap, self.reach[j]) / least) if gap > 0 else 0.0
            # Huge multipliers would swell a variable's own terms, and hide its error.
            whole = max(own, min(gap, self.size[j]) / scale,
                        min(gap, self.reach[j]) / max(scale, self.rough_stake)) if gap > 0 else 0.0
            if doubt and doubt[j] > 0:
                if slope > 2 * doubt[j]:
                    share = whole
                else:  # the slope's sign is in doubt too
                    share = max(min(1 / self.terms[j], self.reach[j] / errors.least_stake),
                                self.size[j] / scale)
                if self.bend[j] > 0:  # against the whole of the curvature
                    share *= self.terms[j] / (self.terms[j] + self.bend[j])
                errors.resolution = max(errors.resolution, min(1.0, doubt[j] * share))
                slope -= doubt[j]
            if slope > 0:
                errors.own_optimality = max(errors.own_optimality, min(1.0, slope * own))
                errors.optimality = max(errors.optimality, min(1.0, slope * whole))
                errors.rough_optimality = max(
                    errors.rough_optimality, slope * min(gap, self.reach[j]) / self.rough_stake)
            if gap >= self.reach[j]:
                self.slope[j] = 0

    cdef void measure_rows(self, Errors errors, const double *constraints,
                           SparseMatrix jacobian, const double *multipliers) noexcept nogil:
        """A multiplier that matters to some variable needs its constraint at the limit."""
        cdef index_t i, j, k
        cdef double force, gap, influence, loss, own
        for i in range(jacobian.rows):
            force = fabs(multipliers[i])
            if not isfinite(force):
                errors.optimality = errors.own_optimality = errors.rough_optimality = INFINITY
            if not force > 0 or self.constraint_lower[i] == self.constraint_upper[i]:
                continue
            gap = room(self.sign * multipliers[i], constraints[i], self.constraint_lower[i],
                       self.constraint_upper[i]) - self.row_noise[i]
            influence = 0
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                j = jacobian.column_of[k]
                if self.size[j] > 0:
                    influence = max(
                        influence, ratio(force * fabs(jacobian.entries[k]), self.terms[j]))
            loss = force * min(gap, self.row_reach[i])
            own = min(influence * ratio(gap, self.row_size[i]), ratio(loss, errors.least_stake))
            errors.own_optimality = max(errors.own_optimality, own)
            errors.optimality = max(errors.optimality, own, ratio(
                force * (gap if gap < INFINITY else self.row_reach[i]), errors.largest_stake))
            errors.rough_optimality = max(errors.rough_optimality, loss / self.rough_stake)
