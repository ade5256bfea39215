"""The arithmetic of the quasi-Newton matrices, in a fixed order and on one thread."""

import numpy as np

from libc.math cimport fabs, sqrt

from eqtr._kernels.basics.common cimport index_t, inner, require_length


def remove_components(const double[:, ::1] rows, double[::1] vector):
    """Make the vector orthogonal to orthonormal rows, in place, and return its coordinates."""
    cdef index_t i, k
    cdef double amount
    require_length(vector.shape[0], rows.shape[1])
    coordinates = np.empty(rows.shape[0])
    cdef double[::1] out = coordinates
    with nogil:
        for k in range(rows.shape[0]):
            amount = out[k] = inner(rows[k], vector)
            for i in range(vector.shape[0]):
                vector[i] -= amount * rows[k, i]
    return coordinates


def combine_rows(const double[:, ::1] mixture, const double[:, ::1] rows, double[:, ::1] out):
    """out = mixture @ rows, by strips that stay in the cache. `out` must not overlap `rows`."""
    cdef index_t i, j, k, end, begin = 0, size = rows.shape[1]
    cdef double amount
    cdef double *target
    cdef const double *source
    require_length(mixture.shape[1], rows.shape[0])
    require_length(out.shape[0], mixture.shape[0])
    require_length(out.shape[1], size)
    with nogil:
        while begin < size:
            end = min(begin + 256, size)
            for j in range(out.shape[0]):
                target = &out[j, 0]
                for i in range(begin, end):
                    target[i] = 0
                for k in range(rows.shape[0]):
                    amount, source = mixture[j, k], &rows[k, 0]
                    for i in range(begin, end):
                        target[i] += amount * source[i]
            begin = end


def apply_updates(str kind, double scale, const double[:, ::1] pairs, double damping):
    """scale * I after the updates with the rows s, y, s, y, ... of `pairs`; each s has length 1.

    Nocedal and Wright's (6.19), (6.13) and (6.24), with Powell's damping (18.15) for the first two.
    """
    cdef index_t i, k, size = pairs.shape[1]
    cdef double curvature, modelled, share
    cdef bint rank_one = kind == "sr1", dfp = kind == "dfp"
    result = np.zeros((size, size))
    cdef double[:, ::1] matrix = result
    cdef double[::1] image = np.empty(size), change = np.empty(size)
    with nogil:
        for i in range(size):
            matrix[i, i] = scale
        for k in range(0, pairs.shape[0] - 1, 2):
            for i in range(size):
                image[i], change[i] = inner(matrix[i], pairs[k]), pairs[k + 1, i]
            curvature, modelled = inner(change, pairs[k]), inner(image, pairs[k])
            if rank_one:
                for i in range(size):
                    change[i] -= image[i]
                if fabs(curvature - modelled) > 1e-8 * sqrt(inner(change, change)):  # (6.26)
                    add_square(matrix, change, 1 / (curvature - modelled))
                continue
            if not modelled > 0:
                continue
            if curvature < damping * modelled:
                share = (1 - damping) * modelled / (modelled - curvature)
                for i in range(size):
                    change[i] = share * change[i] + (1 - share) * image[i]
                curvature = damping * modelled
            add_square(matrix, image, -1 / modelled)
            add_square(matrix, change, 1 / curvature)
            if dfp:
                for i in range(size):
                    change[i] = change[i] / curvature - image[i] / modelled
                add_square(matrix, change, modelled)
    return result


cdef void add_square(double[:, ::1] matrix, const double[::1] vector, double weight) noexcept nogil:
    cdef index_t i, j
    cdef double amount
    for i in range(vector.shape[0]):
        amount = weight * vector[i]
        for j in range(vector.shape[0]):
            matrix[i, j] += amount * vector[j]
