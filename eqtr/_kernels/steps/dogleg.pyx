"""The normal step: the modified dogleg of Byrd, Hribar and Nocedal (1999)."""

import numpy as np

from libc.math cimport fabs, isfinite, sqrt

from eqtr._kernels.basics.common cimport first_of, index_t, inner, require_length
from eqtr._kernels.steps.region cimport clip_to_box, reach_in_ball, reach_in_box, require_region
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef struct Model:
    # |r + J (a descent + b newton)|^2 - |r|^2, as a quadratic in a and b
    double descent_slope, newton_slope, descent_curvature, cross_curvature, newton_curvature


cdef inline double change(const Model *model, double a, double b) noexcept nogil:
    return (
        a * (2 * model.descent_slope + a * model.descent_curvature + 2 * b * model.cross_curvature)
        + b * (2 * model.newton_slope + b * model.newton_curvature)
    )


def dogleg(SparseMatrix jacobian not None, const double[::1] residual not None,
           const double[::1] newton not None, double radius, const double[::1] lower=None,
           const double[::1] upper=None):
    """Reduce |residual + J v| over |v| <= radius and lower <= v <= upper, a box that holds zero.

    The step is the best of the dogleg path, the shortened Newton step and the Cauchy point, so it
    lies in the range of J' and gives the Cauchy decrease even if `newton` is poor or not finite.
    """
    cdef index_t i, size = jacobian.columns
    require_length(residual.shape[0], jacobian.rows)
    require_length(newton.shape[0], size)
    require_region(size, radius, lower, upper)
    step = np.empty(size)
    cdef double[::1] out = step, space = np.empty(size + 2 * jacobian.rows)
    cdef double[::1] descent = space[:size], descent_image = space[size:size + jacobian.rows]
    cdef double[::1] newton_image = space[size + jacobian.rows:]
    cdef Model model
    cdef double peak = 0, cauchy = 0, a, b = 0, part, descent_square, newton_square
    with nogil:
        jacobian.multiply_transposed(first_of(residual), <double *>first_of(descent))
        for i in range(size):
            peak = max(peak, fabs(descent[i]))
        part = -1 / peak if peak > 1e-300 else 0  # keeps the squares below in range
        for i in range(size):
            descent[i] *= part
        jacobian.multiply(first_of(descent), <double *>first_of(descent_image))
        jacobian.multiply(first_of(newton), <double *>first_of(newton_image))
        descent_square, newton_square = inner(descent, descent), inner(newton, newton)
        model.descent_slope = -peak * descent_square
        model.newton_slope = inner(residual, newton_image)
        model.descent_curvature = inner(descent_image, descent_image)
        model.cross_curvature = inner(descent_image, newton_image)
        model.newton_curvature = inner(newton_image, newton_image)

        if model.descent_curvature > 0 and isfinite(model.descent_slope):
            cauchy = -model.descent_slope / model.descent_curvature
        a = min(cauchy, radius / sqrt(descent_square)) if cauchy > 0 else 0
        a = reach_in_box(None, descent, lower, upper, a)
        if isfinite(newton_square) and isfinite(model.newton_curvature) and newton_square > 0:
            if a == cauchy:  # the Cauchy point is inside: go on towards the Newton step
                for i in range(size):
                    descent[i] *= cauchy
                    out[i] = newton[i] - descent[i]
                part = reach_in_ball(inner(descent, descent), inner(descent, out),
                                     inner(out, out), radius)
                part = reach_in_box(descent, out, lower, upper, min(part, 1))
                if change(&model, (1 - part) * cauchy, part) < change(&model, cauchy, 0):
                    a, b = (1 - part) * cauchy, part
            else:
                cauchy = 1
            part = reach_in_box(None, newton, lower, upper, min(radius / sqrt(newton_square), 1))
            # Rounding must not decide against a whole Newton step.
            if change(&model, 0, part) <= change(&model, a, b) * (1 - 1e-10 * (part == 1)):
                a, b = 0, part
            if a:
                a /= cauchy  # `descent` has been scaled by it
        for i in range(size):
            out[i] = (a * descent[i] if a else 0) + (b * newton[i] if b else 0)
        clip_to_box(out, lower, upper)
    return step
