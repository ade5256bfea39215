"""The exact trust-region step within a plane: Coleman, Liu and Yuan, section 4."""

import numpy as np

from libc.math cimport INFINITY, NAN, atan2, copysign, cos, fabs, hypot, isfinite, sin, sqrt

from eqtr._kernels.basics.common cimport index_t, inner, require_length
from eqtr._kernels.basics.hessian cimport Hessian
from eqtr._kernels.steps.region cimport require_region

# Below this sine the second direction would be mostly rounding, and so leave any subspace (such as
# the Jacobian's null space) in which both vectors lie.
cdef double PARALLEL = 1e-10


cdef struct Pair:
    double low, high  # along the eigenvectors of the lower and the higher eigenvalue


cdef bint make_unit(const double[::1] vector, double[::1] out) noexcept nogil:
    """False, with zeros in `out`, if the vector is zero or not finite."""
    cdef index_t i
    cdef double peak = 0, length
    for i in range(out.shape[0]):
        peak = max(peak, fabs(vector[i]))
    for i in range(out.shape[0]):
        out[i] = vector[i] / peak
    length = sqrt(inner(out, out))
    if not length >= 1:
        out[:] = 0
        return False
    for i in range(out.shape[0]):
        out[i] /= length
    return True


cdef bint make_orthogonal(const double[::1] unit, double[::1] other) noexcept nogil:
    cdef index_t i
    cdef double overlap
    for _ in range(2):  # the second pass removes the rounding of the first
        overlap = inner(unit, other)
        for i in range(other.shape[0]):
            other[i] -= overlap * unit[i]
    return inner(other, other) > PARALLEL * PARALLEL and make_unit(other, other)


cdef inline double ratio(double slope, double curvature) noexcept nogil:
    return -slope / curvature if slope else 0


cdef Pair minimize_in_disc(Pair slope, Pair curvature, double radius) noexcept nogil:
    """Minimise a separable quadratic whose lower curvature comes first."""
    cdef Pair step
    if curvature.low >= 0:
        step = Pair(ratio(slope.low, fabs(curvature.low)), ratio(slope.high, fabs(curvature.high)))
        if hypot(step.low, step.high) <= radius and isfinite(step.low + step.high):
            return step
    if radius == INFINITY:
        return Pair(NAN, NAN)
    # The unknown is the lower curvature plus the multiplier, which keeps its relative accuracy near
    # the hard case. From this lower bound, Newton's method on 1 / |step| rises to the root.
    slope = Pair(slope.low / radius, slope.high / radius)
    cdef double gap = curvature.high - curvature.low, length, change
    cdef double shifted = max(curvature.low, fabs(slope.low), fabs(slope.high) - gap, 0)
    if shifted == 0:  # the hard case: no slope along the lower curvature, and room left over
        step.high = ratio(slope.high, gap)
        return Pair(radius * sqrt(max(1 - step.high * step.high, 0)), radius * step.high)
    for _ in range(200):
        step = Pair(ratio(slope.low, shifted), ratio(slope.high, shifted + gap))
        length = hypot(step.low, step.high)
        change = (length - 1) * length * length / (
            step.low * step.low + step.high * step.high * (shifted / (shifted + gap))
        )
        if not (length > 1 + 4e-16 and change > 2e-16):
            break
        shifted += shifted * change
    length = max(length, 1)
    return Pair(radius * step.low / length, radius * step.high / length)


def subspace_step(Hessian hessian not None, const double[::1] gradient not None,
                  const double[::1] first not None, const double[::1] second not None,
                  double radius):
    """Minimise gradient'd + d'H d / 2 over d in span{first, second} with |d| <= radius.

    Returns the step and the model's change. A vector that is not finite is left out of the span.
    If the model is not finite, the step is zero and the change is NaN.
    """
    cdef index_t i, size = hessian.size
    require_length(gradient.shape[0], size)
    require_length(first.shape[0], size)
    require_length(second.shape[0], size)
    require_region(size, radius, None, None)
    step = np.zeros(size)
    cdef double[:, ::1] space = np.empty((3, size))
    cdef double[::1] out = step, u = space[0], v = space[1], product = space[2]
    cdef double uu, uv = 0, vv = 0, along_u, along_v = 0, angle, cosine = 1, sine = 0, change
    cdef Pair slope, curvature, best
    cdef bint plane
    if radius == 0:
        return step, 0.0
    if make_unit(first, u):
        plane = make_unit(second, v) and make_orthogonal(u, v)
    elif make_unit(second, u):
        plane = False
    else:
        return step, 0.0
    with nogil:
        hessian.multiply(&u[0], &product[0])
        uu, along_u = inner(u, product), inner(u, gradient)
        if plane:
            hessian.multiply(&v[0], &product[0])
            uv, vv, along_v = inner(u, product), inner(v, product), inner(v, gradient)
    if not isfinite(uu + uv + vv + along_u + along_v):
        return step, NAN

    if plane:
        # The rotation by at most 45 degrees that makes the 2-by-2 Hessian diagonal.
        angle = atan2(2 * uv * copysign(1, uu - vv), fabs(uu - vv)) / 2
        cosine, sine = cos(angle), sin(angle)
        uu, vv = uu + uv * sine / cosine, vv - uv * sine / cosine
        if uu > vv:
            uu, vv, cosine, sine = vv, uu, -sine, cosine
    else:
        vv = fabs(uu)  # a second direction that no minimiser uses
        v[:] = 0
    curvature = Pair(uu, vv)
    slope = Pair(cosine * along_u + sine * along_v, cosine * along_v - sine * along_u)
    best = minimize_in_disc(slope, curvature, radius)
    if radius == INFINITY and not isfinite(best.low):
        raise ValueError("the model is unbounded below, so the trust radius must be finite")
    along_u, along_v = cosine * best.low - sine * best.high, sine * best.low + cosine * best.high
    for i in range(size):
        out[i] = along_u * u[i] + along_v * v[i]
    change = best.low * (slope.low + curvature.low * best.low / 2)
    return step, change + best.high * (slope.high + curvature.high * best.high / 2)
