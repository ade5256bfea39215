"""The vector work of one barrier iteration, fused into single passes over the bounds."""

import numpy as np

from libc.math cimport INFINITY, fabs, log

from eqtr._kernels.basics.common cimport index_t, require_length

cdef double DAMPING = 1e-5  # a linear term that keeps a one-sided barrier bounded below
cdef double DUAL_SPREAD = 1e10  # how far a bound's multiplier may stray from barrier / gap
cdef double CENTRAL = 10  # a gap * dual within this factor of the weight needs no centring


cpdef inline double longer(double length) noexcept:
    """What a centring correction aims at."""
    return min(1.0, 1.5 * length + 0.2)


cdef class Box:
    """The finite bounds of the variables, as one list.

    Each bound has a gap and a multiplier. The gaps are variables in their own right, the slacks
    of Byrd, Gilbert and Nocedal, so that a gap far below its bound's rounding keeps its digits.
    """

    cdef readonly index_t size, count
    cdef readonly object index, sign, bound  # gap = sign * (x[index] - bound)
    cdef index_t[::1] variable
    cdef double[::1] side, limit, damping
    cdef const double[::1] lower, upper

    def __init__(self, const double[::1] lower, const double[::1] upper):
        cdef index_t j, k = 0
        cdef double side, limit
        require_length(upper.shape[0], lower.shape[0])
        self.lower, self.upper, self.size, self.count = lower, upper, lower.shape[0], 0
        for j in range(self.size):
            self.count += (lower[j] > -INFINITY) + (upper[j] < INFINITY)
        self.variable = self.index = np.empty(self.count, np.intp)
        self.side = self.sign = np.empty(self.count)
        self.limit = self.bound = np.empty(self.count)
        self.damping = np.empty(self.count)
        for j in range(self.size):
            for side in (1.0, -1.0):
                limit = lower[j] if side > 0 else upper[j]
                if side * limit > -INFINITY:
                    self.variable[k], self.side[k], self.limit[k] = j, side, limit
                    self.damping[k] = DAMPING if upper[j] - lower[j] == INFINITY else 0
                    k += 1

    def gaps(self, x):
        return self.sign * (x[self.index] - self.bound)

    def value(self, const double[::1] gaps):
        """The barrier term of (1.8), without its weight."""
        cdef index_t k
        cdef double total = 0, product = 1
        require_length(gaps.shape[0], self.count)
        for k in range(self.count):
            # One logarithm serves many gaps.
            product *= gaps[k]
            total += self.damping[k] * gaps[k]
            if not 1e-100 < product < 1e100:
                total -= log(product)
                product = 1
        return total - log(product)

    def gradient(self, const double[::1] gradient, const double[::1] gaps, double barrier,
                 const double[::1] excess=None):
        """The gradient of the barrier function, from the objective's.

        With `excess`, each product gap * dual aims that much below the barrier weight.
        """
        cdef index_t k
        require_length(gradient.shape[0], self.size)
        require_length(gaps.shape[0], self.count)
        result = np.empty(self.size)
        cdef double[::1] out = result
        out[:] = gradient
        for k in range(self.count):
            out[self.variable[k]] += self.side[k] * barrier * (self.damping[k] - 1 / gaps[k])
        if excess is not None:
            require_length(excess.shape[0], self.count)
            for k in range(self.count):
                out[self.variable[k]] += self.side[k] * excess[k] / gaps[k]
        return result

    def curvature(self, const double[::1] gaps, const double[::1] duals):
        """The diagonal that the bounds add to the Hessian, (1.27)."""
        cdef index_t k
        require_length(gaps.shape[0], self.count)
        require_length(duals.shape[0], self.count)
        result = np.zeros(self.size)
        cdef double[::1] out = result
        for k in range(self.count):
            out[self.variable[k]] += duals[k] / gaps[k]
        return result

    def longest_step(self, const double[::1] gaps, const double[::1] step, double fraction):
        """The largest multiple of the step, up to one, that uses at most `fraction` of any gap."""
        cdef index_t k
        cdef double length = 1, closing
        require_length(gaps.shape[0], self.count)
        require_length(step.shape[0], self.size)
        for k in range(self.count):
            closing = -self.side[k] * step[self.variable[k]]
            if closing * length > fraction * gaps[k]:
                length = fraction * gaps[k] / closing
        return length

    def survey(self, const double[::1] x, const double[::1] gaps, const double[::1] gradient,
               const double[::1] step, double barrier, double fraction):
        """A step's longest multiple, the barrier function's slope, its size and relative size."""
        cdef index_t j, k
        cdef double length = 1, slope = 0, size = 0, relative = 0, opening
        require_length(x.shape[0], self.size)
        require_length(gradient.shape[0], self.size)
        require_length(step.shape[0], self.size)
        require_length(gaps.shape[0], self.count)
        for k in range(self.count):
            opening = self.side[k] * step[self.variable[k]]
            slope += barrier * (self.damping[k] - 1 / gaps[k]) * opening
            if -opening * length > fraction * gaps[k]:
                length = -fraction * gaps[k] / opening
        for j in range(self.size):
            slope += gradient[j] * step[j]
            size = max(size, fabs(step[j]))
            relative = max(relative, fabs(step[j]) / (1 + fabs(x[j])))
        return length, slope, size, relative

    def advance(self, const double[::1] x, const double[::1] gaps, const double[::1] step,
                double length):
        """The point x + length * step, never outside the bounds, and its gaps."""
        cdef index_t j, k
        require_length(x.shape[0], self.size)
        require_length(step.shape[0], self.size)
        require_length(gaps.shape[0], self.count)
        point, new_gaps = np.empty(self.size), np.empty(self.count)
        cdef double[::1] moved = point, left = new_gaps
        for j in range(self.size):
            moved[j] = x[j] + length * step[j]
        for k in range(self.count):
            j = self.variable[k]
            left[k] = max(gaps[k] + length * self.side[k] * step[j], 1e-16 * gaps[k], 1e-100)
            if left[k] < 1e-3 * fabs(self.limit[k]):  # the gap has the better digits
                moved[j] = self.limit[k] + self.side[k] * left[k]
            moved[j] = min(max(moved[j], self.lower[j]), self.upper[j])
        for k in range(self.count):
            if left[k] >= 1e-3 * fabs(self.limit[k]):
                left[k] = max(self.side[k] * (moved[self.variable[k]] - self.limit[k]), 1e-100)
        return point, new_gaps

    def reset_slacks(self, double[::1] x, double[::1] gaps, const double[::1] values,
                     const double[::1] share):
        """Step 5 of Algorithm I, in place: the last variables take `values`.

        Each does so only if that leaves it more than its `share` of the room that it has.
        """
        cdef index_t i, j, k, first = self.size - values.shape[0]
        cdef double room, present
        require_length(x.shape[0], self.size)
        require_length(gaps.shape[0], self.count)
        require_length(share.shape[0], min(values.shape[0], self.size))
        require_length(values.shape[0], share.shape[0])
        for i in range(values.shape[0]):
            j = first + i
            room = min(values[i] - self.lower[j], self.upper[j] - values[i])
            present = share[i] * min(x[j] - self.lower[j], self.upper[j] - x[j])
            if room > present + 1e-13 * fabs(x[j]):
                x[j] = values[i]
        for k in range(self.count):
            j = self.variable[k]
            if j >= first and x[j] == values[j - first]:
                room = self.side[k] * (x[j] - self.limit[k])
                if room > 1e-13 * fabs(x[j]):
                    gaps[k] = room

    def advance_duals(self, const double[::1] gaps, const double[::1] duals,
                      const double[::1] step, const double[::1] new_gaps, double barrier,
                      double fraction, const double[::1] excess=None):
        """Newton's update of the bound multipliers, (1.24), cut short to keep them positive."""
        cdef index_t k
        cdef double length = 1, central, aim
        require_length(gaps.shape[0], self.count)
        require_length(duals.shape[0], self.count)
        require_length(new_gaps.shape[0], self.count)
        require_length(step.shape[0], self.size)
        result = np.empty(self.count)
        cdef double[::1] out = result
        if excess is not None:
            require_length(excess.shape[0], self.count)
        for k in range(self.count):
            aim = barrier if excess is None else barrier - excess[k]
            out[k] = (aim - duals[k] * self.side[k] * step[self.variable[k]]) / gaps[k] - duals[k]
            if -out[k] * length > fraction * duals[k]:
                length = -fraction * duals[k] / out[k]
        for k in range(self.count):
            central = barrier / new_gaps[k]
            out[k] = min(
                max(duals[k] + length * out[k], central / DUAL_SPREAD), central * DUAL_SPREAD)
        return result

    def probe(self, const double[::1] gaps, const double[::1] duals, const double[::1] step):
        """Follow a step made for a zero barrier weight to the boundary (Mehrotra 1992).

        Returns the mean of gap * dual before and after, the shorter of the primal and dual
        lengths, and the second-order term that Newton's method left out of each product.
        """
        cdef index_t k
        cdef double primal = 1, dual = 1, before = 0, after = 0, opening, change
        require_length(gaps.shape[0], self.count)
        require_length(duals.shape[0], self.count)
        require_length(step.shape[0], self.size)
        excess = np.empty(self.count)
        cdef double[::1] out = excess
        for k in range(self.count):
            opening = self.side[k] * step[self.variable[k]]
            out[k] = change = -duals[k] * (1 + opening / gaps[k])
            if -opening * primal > gaps[k]:
                primal = -gaps[k] / opening
            if -change * dual > duals[k]:
                dual = -duals[k] / change
        for k in range(self.count):
            opening = self.side[k] * step[self.variable[k]]
            before += gaps[k] * duals[k]
            after += (gaps[k] + primal * opening) * (duals[k] + dual * out[k])
            out[k] *= opening
        return before / self.count, max(0.0, after) / self.count, min(primal, dual), excess

    def centring(self, const double[::1] gaps, const double[::1] duals, const double[::1] step,
                 double barrier, double length, const double[::1] excess=None):
        """The excess that keeps each gap * dual near the weight on a longer step (Gondzio 1996).

        `step` was solved for with `excess`, and could go `length`.
        """
        cdef index_t k
        cdef double dual = 1, aim, product, wanted
        require_length(gaps.shape[0], self.count)
        require_length(duals.shape[0], self.count)
        require_length(step.shape[0], self.size)
        if excess is not None:
            require_length(excess.shape[0], self.count)
        result = np.empty(self.count)
        cdef double[::1] out = result
        for k in range(self.count):
            aim = barrier if excess is None else barrier - excess[k]
            out[k] = (aim - duals[k] * self.side[k] * step[self.variable[k]]) / gaps[k] - duals[k]
            if -out[k] * dual > duals[k]:
                dual = -duals[k] / out[k]
        length, dual = longer(length), longer(dual)
        for k in range(self.count):
            product = gaps[k] + length * self.side[k] * step[self.variable[k]]
            product *= duals[k] + dual * out[k]
            wanted = min(max(product, barrier / CENTRAL), barrier * CENTRAL)
            out[k] = min(product - wanted, barrier * CENTRAL) + (0 if excess is None else excess[k])
        return result

    def errors(self, const double[::1] lagrangian_gradient, const double[::1] gaps,
               const double[::1] duals, const double[::1] lengths=None):
        """The stationarity error; the least, largest and mean gap * dual; the sum of the duals.

        The first variables' errors are multiplied by their `lengths`.
        """
        cdef index_t k
        cdef double worst = 0, least = INFINITY, largest = 0, total = 0, mass = 0, product
        require_length(lagrangian_gradient.shape[0], self.size)
        require_length(gaps.shape[0], self.count)
        require_length(duals.shape[0], self.count)
        cdef double[::1] residual = np.empty(self.size)
        residual[:] = lagrangian_gradient
        for k in range(self.count):
            residual[self.variable[k]] -= self.side[k] * duals[k]
            product = gaps[k] * duals[k]
            least, largest = min(least, product), max(largest, product)
            total += product
            mass += duals[k]
        for k in range(0 if lengths is None else min(self.size, lengths.shape[0])):
            residual[k] *= lengths[k]
        for k in range(self.size):
            worst = max(worst, fabs(residual[k]))
        return worst, least, largest, total / max(1, self.count), mass


def relative_size(const double[::1] step, const double[::1] x):
    """The largest |step| / (1 + |x|)."""
    cdef index_t j
    cdef double largest = 0
    require_length(step.shape[0], x.shape[0])
    for j in range(x.shape[0]):
        largest = max(largest, fabs(step[j]) / (1 + fabs(x[j])))
    return largest
